"""Edits never hurt, and consolidation is calm."""

import time

import pytest

from tests.e2e import operator, templates
from tests.e2e.kube import eventually
from tests.resources import condition, function, group, link, pop, service


def idle(name, **spec):
    return function(name, template=templates.idle(), **spec)


def plan_of(site):
    return {instance["metadata"]["uid"]: instance["spec"] | {"basis": ""} for instance in site.get("vnfi")}


def test_an_edit_that_cannot_be_met_leaves_the_last_version_running(site):
    site.apply(pop(group(count=1)), idle("only"), service("app", "only"))
    site.settle()
    before = plan_of(site), site.lives()
    for edit, reason in (
        ({"arrivalRate": 100}, "PoolExhausted"),
        ({"arrivalRate": 4, "maxDelay": "1ms"}, "DelayUnreachable"),
        ({"maxDelay": "200ms", "links": [link("only", "only", 1)]}, "InvalidGraph"),
        ({"links": None, "functions": [{"name": "absent"}]}, "FunctionNotFound"),
        ({"functions": [{"name": "only"}], "popRef": {"name": "absent"}}, "PoPNotFound"),
    ):
        site.patch("netsvc", "app", **edit)
        assert "keeps running" in site.wait_for("netsvc", "app", "Admitted", reason)["message"]
        site.wait_for("netsvc", "app", "Ready", "PreviousVersionRunning")
        assert (plan_of(site), site.lives()) == before
    site.patch("netsvc", "app", popRef={"name": "pop"})
    site.wait_for("netsvc", "app", "Admitted", "Admitted")
    site.settle()
    assert (plan_of(site), site.lives()) == before


def test_the_owners_edits_evict_nothing_unless_told_to_and_waiting_services_enter_oldest_first(site):
    alone = {"name": "only", "isolated": True}
    site.apply(pop(group(count=2)), idle("only"))
    # The names run against the ages, whose clock counts in seconds.
    for name in ("d-oldest", "c-older", "b-younger", "a-youngest"):
        site.apply(service(name, alone))
        time.sleep(1.1)
    site.settle()
    before = plan_of(site), site.lives()

    def admitted():
        return {item["metadata"]["name"] for item in site.get("netsvc") if "admitted" in item["status"]}

    site.patch("nf", "only", cpuPerFlow="500ms")
    site.wait_for("nf", "only", "Accepted", "WouldEvict")
    site.kubectl("delete", "nf", "only")
    assert "keeps running" in site.wait_for("netsvc", "d-oldest", "Admitted", "FunctionNotFound")["message"]
    site.apply(idle("only"))
    site.patch("pop", "pop", vmGroups=[group(count=1)])
    site.wait_for("pop", "pop", "Accepted", "WouldEvict")
    site.patch("pop", "pop", vmGroups=[group(count=2, max_cpu=True)])
    assert "spec.vmGroups[0].maxCpu" in site.wait_for("pop", "pop", "Accepted", "InvalidSpec")["message"]
    site.settle()
    assert (plan_of(site), site.lives()) == before

    site.patch("pop", "pop", vmGroups=[group(count=1)], evictToFit=True)
    site.wait_for("netsvc", "c-older", "Admitted", "PoolExhausted")
    site.settle()
    assert admitted() == {"d-oldest"}
    site.patch("pop", "pop", vmGroups=[group(count=3)])
    site.settle()
    assert admitted() == {"d-oldest", "c-older", "b-younger"}


def test_a_service_changes_pop(site):
    site.apply(pop(), pop(name="other"), idle("only"), service("app", "only"))
    site.settle()
    site.patch("netsvc", "app", popRef={"name": "other"})
    eventually(lambda: [instance["spec"]["pop"] for instance in site.get("vnfi")] == ["other"])
    site.settle()


def test_a_paused_pop_changes_nothing_but_heals(site):
    site.apply(pop(), idle("only"), service("first", "only"))
    site.settle()
    before = plan_of(site)
    site.patch("pop", "pop", paused=True)
    site.apply(service("second", "only"), service("first", "only", rate=9))
    for name in ("first", "second"):
        site.wait_for("netsvc", name, "Admitted", "PoPPaused")
    site.kubectl("delete", "pods", "--all")
    site.settle()
    assert plan_of(site) == before
    site.patch("pop", "pop", paused=False)
    site.wait_ready("second")
    assert site.get("netsvc", "first")["status"]["admitted"]["arrivalRate"] == 9


def test_moves_obey_the_least_saving_pins_the_budget_and_the_cooldown(site):
    names = ("a", "b", "pinned")
    dear, cheap = group("dear", fixed_cost=10), group("cheap", fixed_cost=7)
    site.apply(pop(dear, consolidation={"minSaving": 4, "maxMoves": 1, "cooldown": "1h"}), *map(idle, names))
    site.apply(*(service(name, name, pinned=name == "pinned") for name in names))
    site.settle()

    def moved():
        site.settle()
        return {instance["spec"]["function"] for instance in site.get("vnfi") if instance["spec"]["vmGroup"] == "cheap"}

    site.patch("pop", "pop", vmGroups=[dear, cheap])
    assert moved() == set()
    site.patch("pop", "pop", consolidation={"minSaving": 2})
    assert len(moved()) == 1
    site.patch("pop", "pop", consolidation={"cooldown": "1s"})
    eventually(lambda: moved() == {"a", "b"})
    assert operator.total("flexshare_moves_total", namespace=site.namespace) == 2
    assert [message for reason, message in site.events("a") if reason == "Moved" and "saving 3 an hour" in message]


def test_a_small_decrease_falls_in_the_dead_band(site):
    site.apply(pop(consolidation={"deadBand": 0.1}), idle("only"), service("app", "only", rate=15))
    assert site.settle().cost == pytest.approx(8 + 5 * 0.2)
    site.patch("netsvc", "app", arrivalRate=14)
    assert site.settle().cost == pytest.approx(8 + 5 * 0.2)
    site.patch("netsvc", "app", arrivalRate=12)
    assert site.settle().cost == pytest.approx(8 + 5 * 0.17)
    assert condition(site.get("netsvc", "app"), "Admitted")["status"] == "True"
