import pytest

from flexshare.api.resource import RESOURCE_TYPES
from flexshare.decision import screening
from flexshare.decision.decide import Circumstances, decide
from flexshare.decision.site import gather_sites
from flexshare.planner.model import Vm
from tests.decision.plans import applied, instances, named, plan, reason, running, without
from tests.resources import condition, function, group, link, pop, service

ALONE = {"name": "f", "isolated": True}


@pytest.fixture
def two_running():
    return plan(pop(group(count=3)), function("f"), function("g"), service("old", ALONE), service("young", ALONE))


def test_each_refusal_has_its_reason_and_stops_no_other_service():
    items = plan(
        pop(),
        function("f"),
        function("broken", cpu_per_flow="fast"),
        service("PoPNotFound".lower(), "f", popRef={"name": "absent"}),
        service("FunctionNotFound".lower(), "f", "absent"),
        service("FunctionInvalid".lower(), "broken"),
        service("NamespaceNotAllowed".lower(), "f", namespace="other", popRef={"name": "pop", "namespace": "edge"}),
        service("InvalidGraph".lower(), "f", links=[link("f", "f")]),
        service("InvalidSpec".lower(), "f", delay="soon"),
        service("DelayUnreachable".lower(), "f", delay="1ms"),
        service("PoolExhausted".lower(), "f", rate=1000),
        service("admitted", "f"),
    )
    names = [item["metadata"]["name"] for item in items if item["kind"] == "NetworkService"]
    assert [reason(items, name).lower() for name in names] == names
    assert running(items) == {"admitted"}


def test_a_selector_reads_the_namespaces_labels():
    allowed = {"from": "Selector", "selector": {"matchLabels": {"tier": "gold"}}}
    tenants = [service(n, "f", namespace=n, popRef={"name": "pop", "namespace": "edge"}) for n in ("gold", "plain")]
    assert running(
        plan(pop(allowedNamespaces=allowed), function("f"), *tenants, labels={"gold": {"tier": "gold"}})
    ) == {"gold"}


def test_services_arrive_by_age_and_then_as_given():
    services = [service(name, ALONE) for name in ("new", "newer", "stored-late", "stored-early")]
    services[2]["metadata"]["creationTimestamp"] = "2026-02-01T00:00:00Z"
    services[3]["metadata"]["creationTimestamp"] = "2026-01-01T00:00:00Z"
    admitted = [running(plan(pop(group(count=count)), function("f"), *services)) for count in (1, 3)]
    assert admitted == [{"stored-early"}, {"stored-early", "stored-late", "new"}]


def test_services_beyond_the_limit_are_refused_without_planning(monkeypatch, two_running):
    monkeypatch.setattr(screening, "MAX_SERVICES", 3)
    items = plan(service("first", "g"), service("second", "g"), *two_running)
    assert (running(items), reason(items, "second")) == ({"old", "young", "first"}, "TooManyServices")


@pytest.mark.parametrize("edit", [{"rate": 500}, {"delay": "1ms"}, {"links": [link("f", "f")]}, {"delay": "soon"}])
def test_a_refused_edit_leaves_the_admitted_version(two_running, edit):
    items = plan(*applied(two_running, service("old", ALONE, **edit)))
    assert instances(items) == instances(two_running)
    assert named(items, "old")["status"]["admitted"] == named(two_running, "old")["status"]["admitted"]
    assert "generation 1" in condition(named(items, "old"), "Admitted")["message"]


def test_a_function_edit_that_would_evict_is_held_and_blocks_only_its_new_users(two_running):
    items = plan(*applied(two_running, function("f", "1s"), service("uses-f", "f"), service("uses-g", "g")))
    assert reason(items, "f", "Accepted") == "WouldEvict"
    assert [reason(items, name) for name in ("old", "uses-f", "uses-g")] == [
        "Admitted",
        "FunctionEditPending",
        "Admitted",
    ]
    assert instances(two_running).items() <= instances(items).items()
    assert plan(*items) == items


def test_a_deleted_function_runs_until_its_last_service_leaves(two_running):
    items = plan(*without(two_running, "f"))
    assert (instances(items), reason(items, "old")) == (instances(two_running), "FunctionNotFound")
    assert instances(plan(*without(without(items, "old"), "young"))) == {}


def test_a_smaller_pool_moves_what_it_can_holds_what_it_cannot_and_evicts_when_told(two_running):
    moved = plan(*applied(two_running, pop(group(count=1), group("other", count=1))))
    assert {spec["vm"] for spec in instances(moved).values()} == {"small-0", "other-0"}
    held = plan(*applied(two_running, pop(group(count=1)), service("new", "g")))
    assert (reason(held, "pop", "Accepted"), reason(held, "new")) == ("WouldEvict", "PoPEditPending")
    assert instances(held) == instances(two_running)
    assert plan(*held) == held
    assert running(plan(*applied(held, pop(group(count=1), evictToFit=True)))) == {"old"}


def test_a_paused_pop_keeps_its_instances_through_every_edit(two_running):
    edits = pop(group(count=1), paused=True), function("f", "1ms"), service("old", ALONE, rate=1), service("new", "g")
    items = plan(*applied(two_running, *edits))
    assert instances(items) == instances(two_running)
    assert [reason(items, name) for name in ("old", "young", "new")] == ["PoPPaused", "Admitted", "PoPPaused"]


def test_failing_vms_are_avoided_unless_that_would_evict(two_running):
    (site,) = gather_sites([RESOURCE_TYPES[item["kind"]](item) for item in two_running], {}).values()

    def vms(*failing):
        circumstances = Circumstances(frozenset(Vm("small", number) for number in failing))
        return sorted(instance.vm.number for instance in decide(site, circumstances).plan.instances)

    assert (vms(0), vms(0, 2)) == ([1, 2], [0, 1])


def test_an_autoscaled_service_is_sized_for_its_desired_rate_with_explicit_rates_in_step():
    scaled = service("s", "f", {"name": "g", "arrivalRate": 2}, rate=4, autoscale={"minRate": 1, "maxRate": 12})
    items = plan(pop(), function("f"), function("g"), scaled | {"status": {"autoscale": {"desiredRate": 20}}})
    loads = {i["spec"]["function"]: i["status"]["utilisation"] * int(i["spec"]["cpu"][:-1]) for i in items[4:]}
    assert loads == pytest.approx({"f": 120, "g": 60}, rel=0.01)


def test_running_services_take_up_a_cheaper_group_and_a_lower_threshold():
    running_dear = plan(pop(group(count=3)), function("f"), service("s", "f"))

    def groups(items):
        return {spec["vmGroup"] for spec in instances(items).values()}

    pool = group(count=3), group("cheap", fixed_cost=5)
    assert groups(plan(*applied(running_dear, pop(*pool)))) == {"cheap"}
    reluctant = plan(*applied(running_dear, pop(*pool, consolidation={"minSaving": 4})))
    assert groups(reluctant) == {"small"}
    assert groups(plan(*applied(reluctant, pop(*pool, consolidation={"minSaving": 2})))) == {"cheap"}
