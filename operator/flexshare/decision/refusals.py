"""Refusals for something that a service names and that is not there to use."""

from flexshare.api.resource import Key
from flexshare.planner.model import Refusal


def pop_not_found(pop: Key) -> Refusal:
    return Refusal("PoPNotFound", f"there is no PointOfPresence {pop}; create it or correct spec.popRef")


def function_not_found(name: str, namespace: str) -> Refusal:
    return Refusal(
        "FunctionNotFound",
        f"there is no NetworkFunction {name!r} in namespace {namespace!r}; correct the name or ask the PoP's owner",
    )


def pop_invalid(pop: Key) -> Refusal:
    return Refusal("PoPInvalid", f"PointOfPresence {pop} is invalid; ask its owner")
