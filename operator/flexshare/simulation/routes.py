"""A service's graph as the flows travel it, recovered from the planner's rates and weights."""

from dataclasses import dataclass

import numpy as np

from flexshare.planner.model import Link, Service


@dataclass(frozen=True, slots=True)
class Routes:
    arrival_rate: float
    # For each function, its links and the calls that one flow there makes along each.
    calls: dict[str, list[tuple[Link, float]]]
    # Flows a second that the links bring to each function. A function's own `arrivalRate` may differ from it.
    reaching: dict[str, float]


def routes_of(service: Service, arrival_rate: float | None) -> Routes:
    """Without an `arrival_rate`, the first function is taken to have no rate of its own."""
    entry = service.hops[0]
    if arrival_rate is None:
        arrival_rate = entry.rate / (1 + sum(link.weight for link in service.links if link.target == entry.function))
    index = {hop.function: position for position, hop in enumerate(service.hops)}
    calls: dict[str, list[tuple[Link, float]]] = {name: [] for name in index}
    routing = np.zeros((len(index), len(index)))
    for link in service.links:
        fraction = link.weight * arrival_rate / service.hops[index[link.source]].rate
        calls[link.source].append((link, fraction))
        routing[index[link.target], index[link.source]] += fraction
    visits = np.linalg.solve(np.eye(len(index)) - routing, np.eye(len(index))[0])
    return Routes(arrival_rate, calls, {name: arrival_rate * float(visits[i]) for name, i in index.items()})
