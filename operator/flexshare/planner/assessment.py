"""Judges instances with the exact formulas. It changes nothing, and shares no state with any search."""

from collections.abc import Collection, Mapping, Sequence

from flexshare.planner.bounds import Yardsticks
from flexshare.planner.model import Cost, Function, Hop, Instance, Outcome, Plan, Pool, Problem, Service, Visit
from flexshare.planner.network import network_delay
from flexshare.planner.queueing import mean_sojourn_times

SHARE_TOLERANCE = 1e-6

# For one function: each service's hop there, and the visits found for it.
Users = dict[str, tuple[Hop, list[Visit]]]


def assess(problem: Problem, instances: Sequence[Instance], as_previous: Collection[str] = ()) -> Plan:
    """Outcomes for the services that are fully placed, and the cost. An unstable instance gives a delay of inf.

    Services whose key is in `as_previous` count as their `previous` version. Unknown services are ignored.
    """
    services = [s.previous if s.previous and s.key in as_previous else s for s in problem.services]
    users: dict[str, Users] = {hop.function: {} for service in services for hop in service.hops}
    for service in services:
        for hop in service.hops:
            users[hop.function][service.key] = (hop, [])
    groups = {group.name: group for group in problem.pool.groups}
    fixed = proportional = 0.0
    sharing: set[str] = set()
    for instance in instances:
        if group := groups.get(instance.vm.group):
            cpu_cost = group.cpu_cost * instance.millicores / 1000
            fixed, proportional = fixed + group.fixed_cost, proportional + cpu_cost
            if function := problem.functions.get(instance.function):
                keys = _add_visits(instance, function, group.fixed_cost + cpu_cost, users.get(function.name, {}))
                sharing.update(keys if len(keys) > 1 else ())
    outcomes = {s.key: outcome for s in services if (outcome := _outcome(s, problem.pool, users))}
    placed = [service for service in services if service.key in outcomes and service.hops]
    unshared, lower_bound = _yardsticks(problem, placed, outcomes, sharing) if placed else (0.0, 0.0)
    return Plan(tuple(instances), outcomes, {}, Cost(fixed, proportional, unshared, lower_bound))


def _add_visits(instance: Instance, function: Function, cost: float, users: Users) -> list[str]:
    """Shares the instance's cost out by arrival rate, and returns who uses it."""
    uses = [use for use in instance.uses if use.service in users and use.share > 0]
    keys = [use.service for use in uses]
    rates = [users[use.service][0].rate * use.share for use in uses]
    service_rate = instance.millicores / 1000 / function.cpu_per_flow
    sojourn_times = mean_sojourn_times(function.queueing, service_rate, rates, [use.classes for use in uses])
    total, name, vm = sum(rates), function.name, instance.vm
    for use, rate, sojourn_time in zip(uses, rates, sojourn_times, strict=True):
        part = rate / total if total else 1 / len(uses)
        users[use.service][1].append(Visit(name, vm, use.share, sojourn_time, cost * part))
    return keys


def _outcome(service: Service, pool: Pool, users: Mapping[str, Users]) -> Outcome | None:
    visits: list[Visit] = []
    delay = cost = 0.0
    for hop in service.hops:
        own = users[hop.function][service.key][1]
        shares = 0.0
        for visit in own:
            shares += visit.share
            cost += visit.cost
            delay += hop.weight and hop.weight * visit.share * visit.sojourn_time
        if not -SHARE_TOLERANCE <= shares - 1 <= SHARE_TOLERANCE:
            return None
        visits += own
    network = network_delay(pool, service, ((visit.function, visit.vm.group, visit.share) for visit in visits))
    return Outcome(delay + network, network, cost, tuple(visits))


def _yardsticks(
    problem: Problem, placed: Sequence[Service], outcomes: Mapping[str, Outcome], sharing: Collection[str]
) -> tuple[float, float]:
    yardsticks = Yardsticks(placed, problem.functions, problem.pool)
    # A service that shares nothing saves nothing.
    unshared = sum(
        alone if alone is not None and service.key in sharing else outcomes[service.key].cost
        for service, alone in zip(placed, yardsticks.costs_alone(), strict=True)
    )
    return unshared, yardsticks.lower_bound()
