"""Plans for a PoP that runs: edits, departures, repairs, and the limits on consolidation."""

from dataclasses import replace
from functools import cache

import pytest

from benchmarks.cases import large_case
from flexshare.planner.model import Consolidation, Function, Pool, Priorities, Queueing, Vm
from tests.planner.history import live
from tests.planner.judge import applied, assert_at_rest, places, sound_plan
from tests.planner.problems import example_1, group, instance, pop, service, sharing


def running(problem):
    return applied(problem, sound_plan(problem))


def edited(problem, new):
    return replace(
        problem, services=tuple(replace(new, previous=s.previous) if s.key == new.key else s for s in problem.services)
    )


def apart(keys, rate=1000, **fields):
    """Each service runs on a VM of its own, though they could share."""
    instances = tuple(instance(number, rate + 1000, key) for number, key in enumerate(keys))
    return pop(*(service(key, rate, 1) for key in keys), running=instances, **fields)


def test_example_2_merges_after_a_departure():
    problem = pop(service("s1", 1000, 0.45), service("s2", 1000, 0.45), service("s3", 1000, 0.45))
    assert len(sound_plan(problem).instances) == 2
    instances = instance(0, 5000, "s1", "s2"), instance(1, 5000, "s3")
    result = sound_plan(replace(problem, services=problem.services[::2], running=instances))
    assert sharing(result) == [["s1", "s3"]]
    (move,) = result.moves
    assert move.reason == "Merge"
    # One VM's fixed cost, and one headroom of 1/0.45 cores.
    assert move.saving == pytest.approx(8 + 0.5 / 0.45, abs=0.01)


def test_a_running_pop_gains_from_more_flexible_priorities():
    problem = running(example_1(priorities=Priorities.PER_SERVICE))
    assert len(sound_plan(replace(problem, priorities=Priorities.PER_VNF)).instances) == 3


@pytest.mark.parametrize(("min_saving", "vms"), [(8.4, 1), (8.6, 2)])
def test_a_merge_must_save_enough(min_saving, vms):
    assert len(sound_plan(apart("ab", consolidation=Consolidation(min_saving=min_saving))).instances) == vms


def test_moves_wait_for_a_budget_and_are_found_again():
    problem, history = apart("abc"), []
    for max_moves in (0, 0, 1, 0, 1, 0):
        problem = replace(problem, consolidation=Consolidation(max_moves=max_moves))
        result = sound_plan(problem)
        history.append((len(result.instances), len(result.moves), result.settled))
        problem = applied(problem, result)
    assert history == [(3, 0, False), (3, 0, False), (2, 1, False), (2, 0, False), (1, 1, True), (1, 0, True)]


def test_a_cooldown_does_not_stop_a_new_service_from_sharing():
    problem = running(pop(service("a", 1000, 1), consolidation=Consolidation(min_saving=100, max_moves=0)))
    result = sound_plan(replace(problem, services=(*problem.services, service("b", 1000, 1))))
    assert (sharing(result), result.settled) == ([["a", "b"]], True)


@pytest.mark.parametrize(("pinned", "vms"), [("a", [0]), ("b", [1]), ("ab", [0, 1])])
def test_a_pinned_service_stays(pinned, vms):
    problem = apart("ab")
    result = sound_plan(replace(problem, services=tuple(replace(s, pinned=s.key in pinned) for s in problem.services)))
    assert [instance.vm.number for instance in result.instances] == vms


@pytest.mark.parametrize(("rate", "millicores"), [(900, 2000), (700, 1700), (1100, 2100)])
def test_small_decreases_fall_in_the_dead_band(rate, millicores):
    problem = running(pop(service("a", 1000, 1), consolidation=Consolidation(dead_band=0.1)))
    result = sound_plan(edited(problem, service("a", rate, 1)))
    assert [(instance.vm, instance.millicores) for instance in result.instances] == [(Vm("vm", 0), millicores)]


@pytest.mark.parametrize("edit", [service("a", 4500, 1), service("a", 1000, 0.1), service("a", 1000, 1, ["gone"])])
def test_an_edit_that_cannot_be_met_changes_nothing(edit):
    problem = running(pop(service("a", 1000, 1), service("b", 1000, 1), groups=[group(count=1)]))
    result = sound_plan(edited(problem, edit))
    assert result.instances == problem.running
    assert (result.outcomes.keys(), result.refusals.keys()) == ({"a", "b"}, {"a"})


def test_an_edit_that_outgrows_its_instance_moves_only_itself():
    problem = running(pop(service("a", 1000, 1), service("b", 1000, 1)))
    result = sound_plan(edited(problem, service("a", 3500, 1)))
    assert [(move.reason, move.services) for move in result.moves] == [("Edit", ("a",))]


@pytest.mark.parametrize(("rate", "vms"), [(1000, 1), (30_000, 8)])
def test_a_split_service_gives_vms_back_when_its_rate_falls(rate, vms):
    problem = running(pop(service("a", 80_000, 1), groups=[group(count=30)]))
    assert len(problem.running) == 20
    assert len(sound_plan(edited(problem, service("a", rate, 1))).instances) == vms


def test_an_older_waiting_service_does_not_displace_one_that_runs():
    problem = running(pop(service("young", 3000, 5), groups=[group(count=1)]))
    result = sound_plan(replace(problem, services=(service("old", 3000, 5), *problem.services)))
    assert result.outcomes.keys() == {"young"}


@pytest.mark.parametrize(("pinned", "reasons"), [(False, ["MakeRoom"]), (True, [])])
def test_unpinned_services_are_repacked_before_one_is_refused(pinned, reasons):
    problem = apart("ab", groups=[group(count=2)], consolidation=Consolidation(min_saving=100, max_moves=0))
    services = (*(replace(s, pinned=pinned) for s in problem.services), service("c", 1000, 1, "g"))
    result = sound_plan(replace(problem, services=services))
    assert ([move.reason for move in result.moves], "c" in result.refusals) == (reasons, pinned)


def test_a_lost_vm_moves_even_a_pinned_service_and_only_that_hop():
    problem = running(pop(replace(service("a", 1000, 2, "fg"), pinned=True), consolidation=Consolidation(max_moves=0)))
    lost, kept = problem.running
    result = sound_plan(replace(problem, pool=replace(problem.pool, unavailable=frozenset([lost.vm]))))
    assert [(m.reason, m.sources, m.targets) for m in result.moves] == [("VmUnavailable", (lost.vm,), (Vm("vm", 2),))]
    assert places(result.instances)["a", kept.function] == {kept.vm}


def test_a_shrunken_pool_refuses_the_youngest():
    instances = instance(1, 4000, "old"), instance(0, 4000, "young")
    problem = pop(service("old", 3000, 1), service("young", 3000, 1), running=instances, pool=Pool((group(count=1),)))
    assert sound_plan(problem).outcomes.keys() == {"old"}


def test_a_slower_function_refuses_the_youngest():
    problem = running(pop(*(service(key, 1000, 2) for key in "abc"), groups=[group(count=1)]))
    slower = {**problem.functions, "f": Function("f", 2e-3, Queueing.PREEMPTIVE)}
    assert sound_plan(replace(problem, functions=slower)).refusals.keys() == {"c"}


def test_a_vacated_vm_is_taken_last():
    problem = running(pop(service("a", 1000, 1)))
    result = sound_plan(replace(problem, services=(service("b", 1000, 1, "g"),)))
    assert [instance.vm for instance in result.instances] == [Vm("vm", 1)]


def test_half_a_move_is_finished_on_one_of_its_vms():
    result = sound_plan(pop(service("a", 1000, 1), running=(instance(3, 2000, "a"), instance(7, 2000, "a"))))
    assert [instance.vm.number for instance in result.instances] in ([3], [7])


def test_cpu_edited_by_hand_is_put_back():
    problem = running(pop(service("a", 1000, 1)))
    for millicores in (100, 4000):
        tampered = replace(problem, running=(replace(problem.running[0], millicores=millicores),))
        assert sound_plan(tampered).instances == problem.running


@cache
def busy_pop(priorities):
    return running(replace(large_case(1, 60), priorities=priorities))


@pytest.mark.parametrize("priorities", [Priorities.PER_SERVICE, Priorities.PER_VNF])
def test_one_change_to_a_large_pop_rewrites_few_instances(priorities):
    problem = busy_pop(priorities)
    for newcomer in large_case(1, 60, arrivals=3).services[60:]:
        for change in (lambda own, new=newcomer: (*own, new), lambda own: own[1:]):
            problem = replace(problem, services=change(problem.services))
            result = sound_plan(problem)
            assert not result.refusals
            assert 6 <= len({instance.vm for instance in set(result.instances) ^ set(problem.running)}) <= 18
            assert_at_rest(problem, result)
            problem = applied(problem, result)


@pytest.mark.parametrize(("seed", "size"), [*((seed, 4) for seed in range(6)), (200, 130)])
def test_every_plan_in_the_life_of_a_pop_is_sound(seed, size):
    live(seed, size, events=6)
