"""A refusal's advice is followed here, to see that it works."""

import re
from dataclasses import replace

import pytest

from benchmarks.cases import varied_case
from flexshare.planner.model import TenantLimits
from tests.planner.judge import applied, sound_plan
from tests.planner.problems import group, pop, service


def with_advised_delay(problem, key, message):
    delay = float(re.search(r"(?:reaches is|maxDelay of) ([\d.]+)ms", message)[1]) / 1000
    return replace(
        problem, services=tuple(replace(s, max_delay=delay) if s.key == key else s for s in problem.services)
    )


def with_advised_vms(problem, message):
    more = {name: int(count) for count, name in re.findall(r"(\d+) more VMs? of group (\w+)", message)}
    groups = tuple(replace(own, count=own.count + more.get(own.name, 0)) for own in problem.pool.groups)
    return replace(problem, pool=replace(problem.pool, groups=groups))


def test_an_unreachable_target_is_told_the_least_delay():
    problem = pop(service("a", 2000, 0.1), groups=[group(count=4)])
    refusal = sound_plan(problem).refusals["a"]
    assert refusal.reason == "DelayUnreachable"
    # Four VMs leave 5 − 2/4 cores of headroom, which is 0.2222 ms.
    assert "0.223ms" in refusal.message
    assert not sound_plan(with_advised_delay(problem, "a", refusal.message)).refusals


def test_a_full_pool_counts_only_the_vms_that_sharing_cannot_spare():
    problem = pop(service("other-tenant", 100, 10, "fg"), service("b", 100, 10, "fgh"), groups=[group(count=2)])
    refusal = sound_plan(problem).refusals["b"]
    assert refusal.reason == "PoolExhausted"
    assert "1 more VM of group vm" in refusal.message
    assert "other-tenant" not in refusal.message
    assert not sound_plan(with_advised_vms(problem, refusal.message)).refusals


def test_an_empty_group_that_would_do_is_named():
    problem = pop(service("a", 100, 0.1), groups=[group(), group("fast", count=0, max_cpu=16)])
    assert "1 more VM of group fast" in sound_plan(problem).refusals["a"].message


@pytest.mark.parametrize("seed", range(4))
def test_advice_works_in_any_pop(seed):
    problem = varied_case(seed, 4)
    giant = service("t/late", 40_000, 20, ["v0", "v1", "v2"])
    problem = replace(
        problem, pool=replace(problem.pool, groups=tuple(replace(g, count=2) for g in problem.pool.groups))
    )
    problem = applied(problem, sound_plan(problem))
    problem = replace(problem, services=(*(s for s in problem.services if s.previous), giant))
    refusal = sound_plan(problem).refusals["t/late"]
    assert not sound_plan(with_advised_vms(problem, refusal.message)).refusals


def test_the_oldest_is_admitted_first_and_a_younger_may_fit_where_it_does_not():
    services = service("a", 3000, 5), service("b", 3000, 5), service("c", 1000, 5), service("d", 1000, 5)
    assert sound_plan(pop(*services, groups=[group(count=1)])).refusals.keys() == {"b", "d"}


def test_an_unknown_function_stops_only_its_service():
    result = sound_plan(pop(service("a", 1, 5, ["f", "gone"]), service("b", 1, 5)))
    assert result.refusals["a"].reason == "FunctionNotFound"
    assert result.outcomes.keys() == {"b"}


def tenants(*pairs):
    return [replace(service(key, rate, 1), tenant=key[0]) for key, rate in pairs]


def test_a_tenant_has_a_cap_on_services():
    result = sound_plan(pop(*tenants(("a1", 1), ("a2", 1), ("b1", 1)), tenant_limits=TenantLimits(max_services=1)))
    assert {key: refusal.reason for key, refusal in result.refusals.items()} == {"a2": "TenantLimitExceeded"}


def test_a_tenants_cpu_is_what_its_services_would_need_alone():
    # Each needs its load and one core: 2 + 2 is over the cap, and 2 + 1.1 is not.
    services = tenants(("a1", 1000), ("a2", 1000), ("a3", 100), ("b1", 2000))
    result = sound_plan(pop(*services, tenant_limits=TenantLimits(max_cpu=3.5)))
    assert result.refusals.keys() == {"a2"}
    assert "3.5 cores" in result.refusals["a2"].message


def test_a_lowered_cap_stops_growth_and_nothing_that_runs():
    problem = pop(*tenants(("a1", 1000), ("a2", 1000)))
    problem = replace(applied(problem, sound_plan(problem)), tenant_limits=TenantLimits(1, 1.0))
    edits = tenants(("a1", 2000), ("a2", 500))
    edited = tuple(replace(new, previous=old.previous) for new, old in zip(edits, problem.services, strict=True))
    result = sound_plan(replace(problem, services=edited))
    assert result.outcomes.keys() == {"a1", "a2"}
    assert result.refusals.keys() == {"a1"}
