"""Conditions as Kubernetes' conventions have them."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from flexshare.api.resource import CustomResource
from flexshare.api.schema import Condition

_LONGEST_MESSAGE = 2000


class State(NamedTuple):
    """Whether something holds (None: unknown), and why."""

    holds: bool | None
    reason: str
    message: str = ""


NOT_DEPLOYED = State(None, "NotDeployed", "this is a plan; nothing was asked of a cluster")
_STATUS: dict[bool | None, Literal["True", "False", "Unknown"]] = {True: "True", False: "False", None: "Unknown"}


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def seconds_of(stamp: str | None) -> float:
    """The distant past, for a time that is missing or unreadable."""
    try:
        return datetime.fromisoformat(stamp or "").timestamp()
    except ValueError:
        return 0.0


def conditions(resource: CustomResource, states: Mapping[str, State], now: float | None) -> list[Condition]:
    """With no clock, a condition that changes gets no time, so that a plan is the same on every run."""
    built = []
    for name, state in states.items():
        condition = Condition(
            type=name,
            status=_STATUS[state.holds],
            reason=state.reason,
            message=state.message[:_LONGEST_MESSAGE],
            observedGeneration=resource.generation,
        )
        before = resource.condition(name)
        if before and before["status"] == condition["status"] and "lastTransitionTime" in before:
            condition["lastTransitionTime"] = before["lastTransitionTime"]
        elif now is not None:
            condition["lastTransitionTime"] = timestamp(now)
        built.append(condition)
    return built
