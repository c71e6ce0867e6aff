import re

import pytest

from flexshare.planner.model import INSTANCE_SLOTS, Pool, Priorities, TenantLimits, Vm, VmGroup
from flexshare.planner.published import Tally, plan_and_tally, plan_published
from tests.planner.published.problems import problem, service, sharers


@pytest.mark.parametrize("priorities", Priorities)
def test_services_share_while_they_fit(priorities):
    plan = plan_published(problem(service("a", 1, 5, "fg"), service("b", 1, 5, "gh"), priorities=priorities))
    assert sharers(plan) == [("f", "a"), ("g", "ab"), ("h", "b")]


def test_the_cheapest_edge_wins_among_vms_that_can_be_stable():
    groups = (VmGroup("dear", 1, 9, 9, 1), VmGroup("tiny", 1, 2, 1, 1), VmGroup("fair", 1, 9, 7, 1.5))
    assert plan_published(problem(service("a", 3, 9), pool=Pool(groups))).instances[0].vm == Vm("fair", 0)


def test_pruning_drops_the_vm_closest_to_instability():
    services = service("a", 3, 5, "f"), service("b", 0.5, 5, "g"), service("c", 1.9, 0.9, "fg")
    assert sharers(plan_published(problem(*services, cores=6))) == [("f", "a"), ("f", "c"), ("g", "bc")]


def test_per_service_puts_the_lowest_target_first_everywhere():
    services = service("a", 1, 9, "fg"), service("b", 1, 3, "fg")
    plan = plan_published(problem(*services, priorities=Priorities.PER_SERVICE))
    ((a, b),) = {tuple(use.classes[0].priority for use in instance.uses) for instance in plan.instances}
    assert b > a


def test_the_tally_counts_a_capability_that_cannot_carry_its_load():
    # Lax targets leave μ just over T/2 + λ, which is under T from the third service on and about T for the second.
    plan, tally = plan_and_tally(problem(*(service(key, 1, 50) for key in "abcd")))
    assert (tally.accepted, tally.unstable) == (4, 2)
    assert tally.missed >= 2
    assert plan.instances[0].millicores > 4000
    assert max(outcome.delay for outcome in plan.outcomes.values()) == pytest.approx(0.05, rel=0.05)


def test_a_service_that_only_the_relaxed_problem_refuses_is_still_admitted():
    # Alone on 5 cores it takes 1/3 ms, where the relaxed problem says 0.625.
    plan, tally = plan_and_tally(problem(service("a", 2, 0.5)))
    assert tally == Tally(rescued=1)
    assert plan.instances[0].millicores == pytest.approx(4000, abs=3)


@pytest.mark.parametrize("apart", [{"isolated": True}, {"slots": INSTANCE_SLOTS}])
def test_isolation_and_slots_keep_services_apart(apart):
    plan = plan_published(problem(service("a", 1, 9), service("b", 1, 9, **apart), service("c", 1, 9)))
    assert sharers(plan) == [("f", "ac"), ("f", "b")]


def test_network_delay_comes_out_of_the_target():
    pool = Pool((VmGroup("vm", 2, 9, 8, 1),), default_delay=1e-3)
    plan = plan_published(problem(service("a", 1, 2, "fg"), pool=pool))
    assert [instance.millicores for instance in plan.instances] == pytest.approx([3000, 3000], abs=4)


def test_groups_too_far_apart_are_not_mixed():
    pool = Pool((VmGroup("cheap", 1, 5, 1, 1), VmGroup("dear", 2, 5, 8, 1)), delays={("cheap", "dear"): 0.1})
    plan = plan_published(problem(service("a", 1, 2, "fg"), pool=pool))
    assert [instance.vm.group for instance in plan.instances] == ["dear", "dear"]


@pytest.mark.parametrize(
    ("refused", "fields", "reason"),
    [
        (service("b", 1, 0.1), {}, "DelayUnreachable"),
        (service("b", 1, 9, "gh"), {"vms": 2}, "PoolExhausted"),
        (service("b", 7, 9), {}, "PoolExhausted"),
        (service("b", 1, 9, "z"), {}, "FunctionNotFound"),
        (service("b", 1, 9), {"tenant_limits": TenantLimits(max_services=1)}, "TenantLimitExceeded"),
    ],
)
def test_a_refusal_gives_its_reason_and_harms_nobody(refused, fields, reason):
    first = service("a", 1, 2)
    plan = plan_published(problem(first, refused, **fields))
    assert {key: refusal.reason for key, refusal in plan.refusals.items()} == {"b": reason}
    assert plan.instances == plan_published(problem(first, **fields)).instances


def test_the_delay_that_a_refusal_names_gets_the_service_in():
    message = plan_published(problem(service("a", 2, 0.1, "fg"))).refusals["a"].message
    least = float(re.search(r"the least is ([\d.]+)ms", message)[1])
    assert least == pytest.approx(2 / 3, rel=2e-3)
    assert not plan_published(problem(service("a", 2, least, "fg"))).refusals


def test_the_vms_that_a_refusal_names_get_the_service_in():
    waiting = service("a", 1, 9, "fgh")
    assert "2 more VMs of group vm" in plan_published(problem(waiting, vms=1)).refusals["a"].message
    assert not plan_published(problem(waiting, vms=3)).refusals
