"""The operator behind a proxy that does harm. After each fault the PoP must settle with no healthy pod restarted."""

import json
import time

import pytest

from tests.e2e import operator, proxy, templates
from tests.e2e.kube import ROOT, eventually, get, kubectl, run
from tests.e2e.site import TABLE
from tests.resources import function, group, pop, service

LEASE_SECONDS, RESYNC_SECONDS = 4, 6


@pytest.fixture(scope="module", autouse=True)
def behind_proxy():
    settings = (f"leaseSeconds={LEASE_SECONDS}", f"resyncSeconds={RESYNC_SECONDS}", "stallSeconds=15")
    with proxy.running() as url, operator.installed_with(f"apiServer={url}", *settings):
        yield


@pytest.fixture
def lives(site):
    """Two services that share one of two instances."""
    functions = [function(name, template=templates.idle()) for name in ("shared", "own")]
    site.apply(pop(consolidation={"cooldown": "0s"}), *functions)
    site.apply(service("a", "shared", "own", delay="400ms"), service("b", "shared"))
    site.settle()
    return site.lives()


def operator_restarts():
    return sum(pod["status"]["containerStatuses"][0]["restartCount"] for pod in operator.replicas())


def kill(pod):
    kubectl("-n", operator.NAMESPACE, "delete", "pod", pod["metadata"]["name"], "--force")


def test_constant_demand_causes_no_writes_even_across_a_failover(site, lives):
    time.sleep(1)
    started, old = proxy.state()["now"], operator.leader()
    kill(old)
    new = operator.leader()
    eventually(lambda: operator.samples("flexshare_pop_cost", namespace=site.namespace) != [])
    time.sleep(2 * RESYNC_SECONDS)
    assert new["metadata"]["uid"] != old["metadata"]["uid"]
    assert [write for write in proxy.writes_since(started) if site.namespace in write["path"]] == []
    assert site.lives() == lives


def test_a_leader_that_cannot_renew_stops_writing_and_the_standby_takes_over(site, lives):
    kubectl("-n", operator.NAMESPACE, "rollout", "status", "deployment/flexshare")
    old = operator.leader()
    with proxy.harm(leaseless=old["status"]["podIP"]) as started:
        for rate in range(5, 15):
            site.patch("netsvc", "b", arrivalRate=rate)
            time.sleep(0.7)
        site.settle()
        writes = proxy.writes_since(started)
        assert operator.samples("flexshare_leader", pod=old)[0].value == 0
    by_old = [write["at"] for write in writes if write["client"] == old["status"]["podIP"]]
    by_new = [write["at"] for write in writes if write["client"] != old["status"]["podIP"]]
    assert max(by_old, default=started) < min(started + LEASE_SECONDS, *by_new)
    assert site.lives() == lives


def test_the_operator_is_killed_after_every_write_of_a_move(site):
    dear, cheap = group("dear", fixed_cost=20), group("cheap")
    functions = [function(name, template=templates.idle()) for name in ("moving", "staying")]
    site.apply(pop(group("dear", fixed_cost=1), cheap, consolidation={"cooldown": "0s"}), *functions)
    site.apply(service("mover", "moving"), service("bystander", "staying", pinned=True))
    site.settle()
    bystander, killed = site.pods("staying")[0]["metadata"]["uid"], set()

    def kill_whoever_wrote():
        for pod in operator.replicas():
            if pod["status"].get("podIP") in proxy.state()["cut_off"]:
                killed.add(pod["metadata"]["uid"])
                kill(pod)
                # Spares the test the Lease's wait; the test above covers that.
                patch = '{"spec": {"holderIdentity": ""}}'
                kubectl("-n", operator.NAMESPACE, "patch", "lease", "flexshare", "--type=merge", "-p", patch)
        items = site.get("vnfi,endpointslices,pods")
        vms = [item["spec"]["vm"] for item in items if item["kind"] == "VNFInstance"]
        serving = {item["status"].get("podIP") for item in items if item["kind"] == "Pod"}
        routes = [i for i in items if i["kind"] == "EndpointSlice" and i["metadata"]["name"].startswith("mover")]
        if len(vms) != len(set(vms)) or not any(route["endpoints"][0]["addresses"][0] in serving for route in routes):
            pytest.fail(f"a VM is booked twice, or the service has no way in: {vms} {routes}")
        return [pod["metadata"]["name"].split("-")[2] for pod in site.pods("moving")] == ["cheap"]

    with proxy.harm(one_write_each=True):
        site.patch("pop", "pop", vmGroups=[dear, cheap])
        eventually(kill_whoever_wrote, timeout=400, every=0.2)
    site.settle()
    # At the least: instance, hand-over, deletion, pod, new slice, old slice, drain, old pod.
    assert len(killed) >= 7
    assert site.lives()[bystander] == [0]


@pytest.mark.parametrize("code", [401, 429, 503])
def test_errors_from_the_api_server(site, lives, code):
    kubectl("-n", operator.NAMESPACE, "rollout", "status", "deployment/flexshare")
    restarts, refused = operator_restarts(), proxy.state()["refused"]
    with proxy.harm(status=code):
        site.apply(service("c", "shared"))
        time.sleep(8)
        assert "status" not in site.get("netsvc", "c")
    assert 0 < proxy.state()["refused"] - refused < 200, "it must try again, and back off"
    with proxy.harm(status=code, part=0.05):
        site.patch("netsvc", "a", arrivalRate=8)
        site.settle()
    assert (site.lives(), operator_restarts()) == (lives, restarts)


def test_resync_repairs_what_frozen_watches_missed(site, lives):
    with proxy.harm(frozen=True):
        site.kubectl("delete", "netsvc", "b")
        site.apply(service("c", "own"))
        assert {name for _, name in site.settle().delays} == {"a", "c"}
    assert proxy.state()["swallowed"] > 0
    assert site.lives() == lives


def test_edits_by_hand_are_repaired(site, lives):
    cost = site.settle().cost
    shared, own = (site.pods(name)[0]["metadata"]["name"] for name in ("shared", "own"))
    instance, route = site.get("vnfi")[0]["metadata"]["name"], site.get("endpointslices")[0]["metadata"]["name"]
    resize = {
        "spec": {"containers": [{"name": "main", "resources": {"requests": {"cpu": "11m"}, "limits": {"cpu": "12m"}}}]}
    }
    for vandalism in (
        ("patch", "vnfi", instance, "--type=merge", "-p", '{"spec": {"cpu": "10m"}}'),
        ("patch", "vnfi", instance, "--type=merge", "-p", '{"spec": {"cpu": false}}'),
        ("patch", "pod", own, "--subresource=resize", "-p", json.dumps(resize)),
        ("annotate", "--overwrite", "pod", shared, f"{TABLE}=[nonsense"),
        ("label", "pod", shared, "app.kubernetes.io/managed-by-"),
        ("patch", "endpointslice", route, "--type=merge", "-p", '{"endpoints": []}'),
        ("delete", "services", "--all"),
    ):
        site.kubectl(*vandalism)
        assert site.settle().cost == pytest.approx(cost, rel=0.01), vandalism
    assert site.lives() == lives


def test_deleted_and_evicted_pods_and_deleted_instances_come_back(site, lives):
    healthy = site.pods("shared")[0]["metadata"]["uid"]

    def evict(name):
        eviction = json.dumps({"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}})
        kubectl(
            "create", "--raw", f"/api/v1/namespaces/{site.namespace}/pods/{name}/eviction", "-f", "-", stdin=eviction
        )

    for destroy in (
        lambda name: site.kubectl("delete", "pod", name),
        evict,
        lambda _: site.kubectl("delete", "vnfi", "-l", "flexshare.io/function=own"),
    ):
        (victim,) = site.pods("own")
        destroy(victim["metadata"]["name"])
        site.settle()
        assert victim["metadata"]["uid"] not in site.lives()
        assert site.lives()[healthy] == lives[healthy]


def test_a_tenants_namespace_is_deleted(site, lives):
    tenant, cost = site.new_namespace(), site.settle().cost
    site.patch("pop", "pop", allowedNamespaces={"from": "All"})
    reference = {"name": "pop", "namespace": site.namespace}
    site.apply(service("guest", "shared", {"name": "own", "isolated": True}, namespace=tenant, popRef=reference))
    assert site.settle().cost > cost + 8
    kubectl("delete", "namespace", tenant, "--timeout=90s")
    assert site.settle().cost == pytest.approx(cost, rel=0.01)
    assert site.lives() == lives


def test_liveness_fails_when_a_loop_is_stuck(site, lives):
    leader = operator.leader()["metadata"]["name"]
    site.patch("netsvc", "b", arrivalRate=5)
    site.settle()
    stop_planners = (
        'for p in /proc/[0-9]*; do if grep -qs "spawn[_]main" $p/cmdline; then kill -STOP ${p#/proc/}; fi; done'
    )
    kubectl("-n", operator.NAMESPACE, "exec", leader, "--", "sh", "-c", stop_planners)
    site.patch("netsvc", "b", arrivalRate=6)
    site.settle(timeout=150)
    eventually(
        lambda: get("-n", operator.NAMESPACE, "pod", leader)["status"]["containerStatuses"][0]["restartCount"] > 0
    )
    assert site.lives() == lives


def test_the_api_server_is_down_for_two_minutes(site, lives):
    kubectl("-n", operator.NAMESPACE, "rollout", "status", "deployment/flexshare")
    restarts = operator_restarts()
    site.apply(service("c", "shared"))
    run(ROOT / "tests/cluster/cluster.sh", "stop-api")
    try:
        time.sleep(120)
        assert kubectl("get", "--raw", "/readyz", "--request-timeout=3s", check=False).returncode != 0
    finally:
        run(ROOT / "tests/cluster/cluster.sh", "start-api")
    site.patch("netsvc", "a", arrivalRate=8)
    assert len(site.settle(timeout=180).delays) == 3
    assert (site.lives(), operator_restarts()) == (lives, restarts)
    # The next tests need the controller manager, whose watches come back last.
    site.new_namespace()
