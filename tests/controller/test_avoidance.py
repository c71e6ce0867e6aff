from types import SimpleNamespace

from flexshare.api.resource import PointOfPresence, VNFInstance
from flexshare.controller.avoidance import avoid_failures
from flexshare.decision.site import Site
from flexshare.manifests.conditions import State, seconds_of
from tests.resources import group, pop, resource

OWNER = {"kind": "VNFInstance", "name": "stuck"}
STUCK = SimpleNamespace(trouble=State(False, "Unschedulable"), terminating=False, created=1000, owner=OWNER)


def avoid(now, pods, backoffs=()):
    spec = {"pop": "pop", "function": "f", "vmGroup": "a", "cpu": 1}
    instances = [
        VNFInstance(resource("VNFInstance", n, spec | {"vm": vm})) for n, vm in (("stuck", "a-0"), ("fine", "a-1"))
    ]
    body = pop(group("a", 3), group("b", 3)) | {"status": {"backoffs": list(backoffs)}}
    return avoid_failures(Site(PointOfPresence(body), {}, (), tuple(instances)), pods, now)


def test_after_some_patience_the_failing_vm_and_its_idle_siblings_are_avoided():
    assert (avoid(1005, [STUCK]).unavailable, avoid(1005, [STUCK]).deadlines) == (set(), [1015])
    assert set(map(str, avoid(1015, [STUCK]).unavailable)) == {"a-0", "a-2"}


def test_a_pod_that_is_scheduled_after_all_is_not_moved():
    assert set(map(str, avoid(1020, [], avoid(1015, [STUCK]).backoffs).unavailable)) == {"a-2"}


def test_the_wait_doubles_and_is_forgotten_at_last():
    now, backoffs, waits = 1015, [], []
    for _ in range(8):
        backoffs = avoid(now, [STUCK], backoffs).backoffs
        assert avoid(now + 1, [STUCK], backoffs).backoffs == backoffs
        waits.append(seconds_of(backoffs[0]["until"]) - now)
        now += waits[-1]
    assert waits == [60, 120, 240, 480, 960, 1920, 3600, 3600]
    assert avoid(now, [], backoffs).unavailable == set()
    assert avoid(now + 3600, [], backoffs).backoffs == []
