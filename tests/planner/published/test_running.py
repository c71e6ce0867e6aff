import random
from dataclasses import replace

import pytest

from flexshare.planner.model import Consolidation, Pool, Priorities, Queueing, TrafficClass, Use, Vm, VmGroup
from flexshare.planner.published import plan_published
from tests.planner.published.problems import following, problem, service, sharers


def example_2(pinned=False, **limits):
    """The paper's, at the target of 0.45 ms for which its story holds, just after the second service has left."""
    before = problem(*(service(key, 1, 0.45, pinned=pinned) for key in "abc"), vms=2)
    plan = plan_published(before)
    assert sharers(plan) == [("f", "ab"), ("f", "c")]
    return plan, plan_published(following(before, plan, leaving="b", consolidation=Consolidation(**limits)))


def test_instances_merge_after_a_departure():
    _, plan = example_2()
    assert sharers(plan) == [("f", "ac")]
    # Two VMs at 1 + 1/0.45 cores become one at 2 + 1/0.45.
    assert [move.saving for move in plan.moves] == pytest.approx([8 + 0.5 / 0.45], abs=0.01)


@pytest.mark.parametrize(
    ("limits", "settled"), [({"min_saving": 10}, True), ({"max_moves": 0}, False), ({"pinned": True}, True)]
)
def test_limits_hold_a_merge_back(limits, settled):
    _, plan = example_2(**limits)
    assert sharers(plan) == [("f", "a"), ("f", "c")]
    assert (plan.moves, plan.settled) == ((), settled)


@pytest.mark.parametrize(("rate", "millicores"), [(1.9, 3000), (1, 2000), (2.1, 3100)])
def test_only_small_decreases_fall_in_the_dead_band(rate, millicores):
    before = problem(service("a", 2, 1), consolidation=Consolidation(dead_band=0.1))
    plan = plan_published(following(before, plan_published(before), service("a", rate, 1)))
    assert plan.instances[0].millicores == pytest.approx(millicores, abs=2)


def test_an_edit_that_cannot_be_met_leaves_the_previous_version():
    before = problem(service("a", 1, 2, "fg"), service("b", 1, 2))
    plan = plan_published(before)
    after = plan_published(following(before, plan, service("a", 1, 0.1, "fg")))
    assert after.instances == plan.instances
    assert set(after.refusals) == {"a"}
    assert after.outcomes == plan.outcomes


def test_only_the_instance_on_an_unavailable_vm_moves():
    before = problem(service("a", 1, 2, "fg"))
    plan = plan_published(before)
    lost, kept = plan.instances
    after = plan_published(following(before, plan, pool=replace(before.pool, unavailable=frozenset([lost.vm]))))
    assert {i.function: i.vm for i in after.instances} == {lost.function: Vm("vm", 2), kept.function: kept.vm}
    assert [(move.reason, move.sources) for move in after.moves] == [("VmUnavailable", (lost.vm,))]


DAMAGE = {
    "too little CPU": lambda i: [replace(i, millicores=10)],
    "too much CPU": lambda i: [replace(i, millicores=99_000)],
    "missing": lambda i: [],
    "booked twice": lambda i: [i, replace(i, function="h")],
    "outside the pool": lambda i: [replace(i, vm=Vm("gone", 0))],
    "half a share": lambda i: [replace(i, uses=(replace(i.uses[0], share=0.5), *i.uses[1:]))],
    "no classes": lambda i: [replace(i, uses=tuple(replace(use, classes=()) for use in i.uses))],
    "a stranger": lambda i: [replace(i, uses=(*i.uses, Use("z", 1.0, (TrafficClass(9, 1.0),))))],
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damaged_state_is_repaired(damage):
    before = problem(service("a", 1, 3, "fg"), service("b", 1, 2, "fg"))
    plan = plan_published(before)
    damaged = replace(plan, instances=(*damage(plan.instances[0]), plan.instances[1]))
    after = plan_published(following(before, damaged))
    assert sharers(after) == sharers(plan)
    assert after.cost.total == pytest.approx(plan.cost.total, rel=0.01)


def test_a_split_service_from_the_other_planner_keeps_running():
    before = problem(service("a", 6, 1))
    (lone,) = plan_published(problem(service("a", 3, 1))).instances
    halves = tuple(replace(lone, vm=Vm("vm", n), uses=(replace(lone.uses[0], share=0.5),)) for n in range(2))
    plan = plan_published(replace(before, running=halves))
    assert not plan.refusals
    assert [instance.millicores for instance in plan.instances] == pytest.approx([4000, 4000], abs=4)


def random_history(seed, steps):
    """Problems and their plans through arrivals, edits, departures and lost VMs."""
    draw = random.Random(seed)
    groups = (VmGroup("small", 5, 4, 5, 1), VmGroup("large", 2, 8, 9, draw.choice([0, 1])))
    pool = Pool(groups, draw.choice([0, 5e-5]), draw.choice([{}, {("large", "small"): 3e-4}]))
    queueing, priorities = list(Queueing)[seed % 3], list(Priorities)[seed // 3 % 3]
    limits = Consolidation(draw.choice([0, 1]), None, draw.choice([0, 0.1]))
    now = problem(pool=pool, queueing=queueing, priorities=priorities, consolidation=limits)
    plan = plan_published(now)
    for _ in range(steps):
        functions = draw.sample("fghk", draw.randint(1, 3))
        edit = service(draw.choice("abcde"), draw.uniform(0.1, 3), draw.uniform(0.6, 5), functions, draw.random() < 0.1)
        lost = frozenset(Vm("small", number) for number in range(5) if draw.random() < 0.03)
        leaving = draw.choice(["", "", "", *"ab"])
        now = following(now, plan, edit, leaving=leaving, pool=replace(pool, unavailable=lost))
        plan = plan_published(now)
        yield now, plan


@pytest.mark.parametrize("seed", range(9))
def test_through_any_history_targets_hold_and_planning_again_changes_nothing(seed):
    for now, plan in random_history(seed, steps=6):
        for one in now.services:
            if one.key in plan.outcomes:
                running = one.previous if one.key in plan.refusals else one
                assert plan.outcomes[one.key].delay <= running.max_delay * (1 + 1e-9)
            else:
                assert one.previous is None or now.pool.unavailable
        again = plan_published(following(now, plan))
        assert (again.instances, again.moves) == (plan.instances, ())
