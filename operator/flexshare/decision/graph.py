"""A service's graph as traffic: the rate at each function, from the traffic equations."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flexshare.api.service import ServiceSpec

# Beyond these, rates lose their meaning and the planner its precision.
_LEAST_VISITS, _MOST_VISITS = 1e-12, 1e9


class InvalidGraphError(ValueError):
    pass


@dataclass(frozen=True, slots=True)
class Graph:
    entry: str
    # Mean visits to each function for each flow that enters, in the spec's order.
    visits: dict[str, float]
    # For each function, the calls that one flow there makes to each other function.
    calls: dict[str, dict[str, float]]


def solve_graph(spec: ServiceSpec) -> Graph:
    names = [function.name for function in spec.functions]
    links = [(link.source, link.target, link.fraction) for link in spec.links]
    calls: dict[str, dict[str, float]] = {name: {} for name in names}
    for source, target, fraction in links or [(source, target, 1.0) for source, target in pairwise(names)]:
        if fraction > 0:
            calls[source][target] = calls[source].get(target, 0.0) + fraction
    derived = _solve_traffic_equations(names, calls) if links else [1.0] * len(names)
    visits = {}
    for index, (function, count) in enumerate(zip(spec.functions, derived, strict=True)):
        visits[function.name] = function.arrival_rate / spec.arrival_rate if function.arrival_rate else count
        if not _LEAST_VISITS <= visits[function.name] <= _MOST_VISITS:
            raise InvalidGraphError(
                f"spec.functions[{index}]: {function.name!r} gets {visits[function.name]:.3g} visits for each flow, "
                f"outside the range of {_LEAST_VISITS:g} to {_MOST_VISITS:g}; check the fractions that lead to it"
            )
    return Graph(names[0], visits, calls)


def _solve_traffic_equations(names: list[str], calls: dict[str, dict[str, float]]) -> list[float]:
    routing = np.array([[calls[source].get(target, 0.0) for target in names] for source in names])
    reaches = (routing > 0) | np.eye(len(names), dtype=bool)
    for _ in range(len(names).bit_length()):
        reaches = reaches @ reaches
    if not reaches[0].all():
        index = int(reaches[0].argmin())
        raise InvalidGraphError(f"spec.functions[{index}]: no flow reaches {names[index]!r}; link to it or remove it")
    for members in np.unique(reaches & reaches.T, axis=0):
        gain = float(np.abs(np.linalg.eigvals(routing[np.ix_(members, members)])).max())
        if gain > 1 - 1e-9:
            loop = ", ".join(repr(names[index]) for index in np.flatnonzero(members))
            raise InvalidGraphError(
                f"spec.links: the loop through {loop} never drains; lower its fractions so that fewer flows "
                "come back than went in"
            )
    with np.errstate(all="ignore"):
        return [float(count) for count in np.linalg.solve(np.eye(len(names)) - routing.T, np.eye(len(names))[0])]
