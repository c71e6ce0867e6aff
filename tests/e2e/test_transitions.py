"""Make before break: flows are sent throughout each change, and none may fail."""

import json

from tests.e2e import templates
from tests.e2e.kube import eventually
from tests.e2e.site import TABLE
from tests.resources import function, group, link, pop, service


def order_of(pod):
    entries = json.loads(pod["metadata"]["annotations"][TABLE])["services"]
    return [entry["name"] for entry in sorted(entries, key=lambda entry: -entry["classes"][0]["priority"])]


def test_no_flow_fails_during_a_resize_a_priority_change_or_an_edit_of_the_graph(site):
    site.apply(pop(group(max_cpu="500m")), function("front"), function("back"), function("side"))
    site.apply(service("one", "front", delay="80ms"), service("two", "front", "back", delay="600ms"))
    site.settle()
    (before,) = site.pods("front")
    assert order_of(before) == ["one", "two"]

    with site.traffic("one", "two"):
        site.patch("netsvc", "one", arrivalRate=10)
        site.settle()
        site.patch("netsvc", "one", maxDelay="500ms")
        site.patch("netsvc", "two", maxDelay="150ms")
        site.settle()
        assert order_of(site.pods("front")[0]) == ["two", "one"]
        address = site.get("netsvc", "two")["status"]["functions"][0]["address"]
        loop = [link("side", "front"), link("front", "side", 0.2)]
        site.patch("netsvc", "two", maxDelay="400ms", functions=[{"name": "side"}, {"name": "front"}], links=loop)
        site.settle()

    assert site.get("netsvc", "two")["status"]["functions"][1]["address"] == address
    assert site.pods("back") == []
    assert site.lives()[before["metadata"]["uid"]] == [0]


def test_no_flow_fails_during_a_merge_and_its_event_gives_the_saving(site):
    # The paper's Example 2, slowed: with a target of 0.45 of a flow's work, two services fit a VM and three do not.
    site.apply(pop(group(count=2, max_cpu="250m"), consolidation={"cooldown": "0s"}), function("shared", "10ms"))
    for name in ("s1", "s2", "s3"):
        site.apply(service(name, "shared", rate=5, delay="90ms"))
        site.wait_ready(name)
    site.settle()
    paired = next(i for i in site.get("vnfi") if len(i["spec"]["services"]) == 2)
    leaver = paired["spec"]["services"][1]["name"]
    stayers = sorted({"s1", "s2", "s3"} - {leaver})

    with site.traffic(*stayers):
        site.kubectl("delete", "netsvc", leaver)
        eventually(lambda: len(site.get("vnfi")) == 1)
        site.settle()

    moves = [message for reason, message in site.events("pop") if reason == "Moved" and "Merge" in message]
    assert len(moves) == 1
    assert float(moves[0].split("saving ")[1].split()[0]) >= 8


def test_no_flow_fails_during_a_template_rollout_and_a_bad_image_replaces_nothing(site):
    def web(release, **fields):
        template = templates.web_server(env=[{"name": "RELEASE", "value": release}], **fields)
        return function("web", "20ms", "FIFO", port=8080, template=template)

    site.apply(pop(), web("1"), service("shop", "web", rate=5, delay="100ms"))
    site.settle()
    with site.traffic("shop"):
        site.apply(web("2"))
        eventually(lambda: [pod["spec"]["containers"][0]["env"][0]["value"] for pod in site.pods()] == ["2"])
        site.settle()
        lives = site.lives()

        site.apply(web("3", image="localhost/missing:1", imagePullPolicy="Never"))
        assert "localhost/missing:1" in site.wait_for("pop", "pop", "Ready", "ErrImageNeverPull")["message"]
        site.wait_ready("shop")
        site.apply(web("2"))
        site.settle()
    assert site.lives() == lives
