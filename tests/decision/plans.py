"""Plans as `flexshare plan` makes them, from and to plain objects."""

from flexshare.api.resource import RESOURCE_TYPES
from flexshare.manifests.listing import plan_listing
from tests.judge import Judgement
from tests.resources import condition


def plan(*items, labels=None):
    """Every plan made here is judged too."""
    planned = plan_listing([RESOURCE_TYPES[item["kind"]](item) for item in items], labels or {}).items
    assert Judgement(planned).faults == []
    return planned


def identity(item):
    return item["kind"], item["metadata"]["namespace"], item["metadata"]["name"]


def applied(items, *changes):
    """As `kubectl apply` leaves them: an object that exists keeps its status and its place."""
    stored = {identity(item): item for item in items}
    for change in changes:
        old = stored.get(identity(change))
        if old:
            metadata = old["metadata"] | {"generation": old["metadata"].get("generation", 1) + 1}
            change = old | {"spec": change["spec"], "metadata": metadata}
        stored[identity(change)] = change
    return list(stored.values())


def without(items, name):
    return [item for item in items if item["metadata"]["name"] != name]


def named(items, name):
    return next(item for item in items if item["metadata"]["name"] == name)


def reason(items, name, condition_type="Admitted"):
    return condition(named(items, name), condition_type)["reason"]


def instances(items):
    return {i["metadata"]["name"]: i["spec"] | {"basis": ""} for i in items if i["kind"] == "VNFInstance"}


def running(items):
    return {item["metadata"]["name"] for item in items if "admitted" in item.get("status", {})}
