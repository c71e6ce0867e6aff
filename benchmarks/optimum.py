"""The least cost of a small PoP with no service split, found with none of the planner's code.

Loads and capabilities are in cores, and sojourn times in multiples of the function's CPU time for one flow.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations

from benchmarks.milp import Curve, Program
from flexshare.planner.model import LEAST_MILLICORES, Function, Priorities, Problem, Queueing

Members = frozenset[str]


@dataclass(frozen=True)
class Optimum:
    cost: float
    vms: Mapping[str, int]


def optimum(problem: Problem) -> float:
    """The least cost of running every service, to within 0.1%."""
    return optimal_plan(problem).cost


def optimal_plan(problem: Problem, gap: float = 1e-3) -> Optimum:
    """The least cost and its VMs for each function. Raises ValueError when the services cannot all run unsplit."""
    if problem.priorities is Priorities.PER_SERVICE or problem.pool.delays:
        raise ValueError("the optimum is known for PerVNF and PerFlow, with one network delay for the whole pool")
    if not problem.services:
        return Optimum(0.0, {})
    pop = _PopProgram(problem)
    point = pop.program.minimise(gap) if pop.program.curves else None
    if point is None:
        raise ValueError("no plan runs every service without splitting one")
    vms = {name: round(sum(point[switch] for switch in switches)) for name, switches in pop.by_function.items()}
    return Optimum(float(point @ pop.program.costs), vms)


class _PopProgram:
    """What ties the functions together: each service's target and each group's count of VMs."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.program = Program()
        self.by_group: dict[str, list[int]] = defaultdict(list)
        self.by_function: dict[str, list[int]] = defaultdict(list)
        self.delays: dict[str, dict[int, float]] = defaultdict(dict)
        self.largest = max(group.max_cpu for group in problem.pool.groups)
        self.targets = {
            service.key: service.max_delay - problem.pool.default_delay * sum(link.weight for link in service.links)
            for service in problem.services
        }
        for function in problem.functions.values():
            _FunctionProgram(self, function).build()
        for key, target in self.targets.items():
            self.program.require({column: time / target for column, time in self.delays[key].items()}, high=1.0)
        for group in problem.pool.groups:
            usable = group.count - sum(vm.group == group.name for vm in problem.pool.unavailable)
            self.program.require(dict.fromkeys(self.by_group[group.name], 1.0), high=usable)

    def longest_sojourn(self, key: str, function: Function) -> float:
        """What the target leaves for one function when the service is alone on the largest VM at all the others."""
        service = next(service for service in self.problem.services if service.key == key)
        left, weight = self.targets[key], 1.0
        for hop in service.hops:
            work = self.problem.functions[hop.function].cpu_per_flow
            if hop.function == function.name:
                weight = hop.weight
            elif hop.rate * work < self.largest:
                left -= hop.weight * work / (self.largest - hop.rate * work)
        return left / (weight * function.cpu_per_flow)


class _FunctionProgram:
    """Every way to part one function's services into instances, and to order each instance."""

    def __init__(self, pop: _PopProgram, function: Function) -> None:
        self.pop, self.program, self.function = pop, pop.program, function
        self.hops = {s.key: hop for s in pop.problem.services for hop in s.hops if hop.function == function.name}
        self.longest = {key: pop.longest_sojourn(key, function) for key in self.hops}
        self.serving: dict[str, list[int]] = {key: [] for key in self.hops}

    def build(self) -> None:
        sets = [members for members in _subsets(frozenset(self.hops)) if self._may_share(members)]
        if self.function.queueing is Queueing.PREEMPTIVE and self.pop.problem.priorities is Priorities.PER_VNF:
            self._add_level_paths(sets)
        else:
            for members in sets:
                self._add_instance(members)
        for switches in self.serving.values():
            self.program.require(dict.fromkeys(switches, 1.0), 1.0, 1.0)

    def _load(self, members: Members) -> float:
        return sum(self.hops[key].rate for key in sorted(members)) * self.function.cpu_per_flow

    def _may_share(self, members: Members) -> bool:
        alone = len(members) == 1 or not any(self.hops[key].isolated for key in members)
        return alone and self._load(members) < self.pop.largest

    def _add_vms(self) -> list[tuple[int, int]]:
        """A switch and a capability for running one set of services in each group."""
        choices = []
        for group in self.pop.problem.pool.groups:
            switch, cpu = self.program.variable(group.fixed_cost, binary=True), self.program.variable(group.cpu_cost)
            self.program.require({cpu: 1.0, switch: -group.max_cpu}, high=0.0)
            self.program.require({cpu: 1.0, switch: -LEAST_MILLICORES / 1000}, low=0.0)
            self.pop.by_group[group.name].append(switch)
            self.pop.by_function[self.function.name].append(switch)
            choices.append((switch, cpu))
        return choices

    def _add_choice(self, least_cpu: float) -> tuple[int, int]:
        switch, cpu = self.program.variable(binary=True), self.program.variable()
        self.program.require({cpu: 1.0, switch: -least_cpu}, low=0.0)
        self.program.require({cpu: 1.0, switch: -self.pop.largest}, high=0.0)
        return switch, cpu

    def _add_sojourn(self, members: Members, switch: int) -> int:
        sojourn = self.program.variable()
        self.program.require({sojourn: 1.0, switch: -min(self.longest[key] for key in members)}, high=0.0)
        for key in members:
            self.serving[key].append(switch)
            self.pop.delays[key][sojourn] = self.hops[key].weight * self.function.cpu_per_flow
        return sojourn

    def _balance(self, entering: list[tuple[int, int]], leaving: list[tuple[int, int]]) -> None:
        for part in (0, 1):
            terms = {choice[part]: 1.0 for choice in entering} | {choice[part]: -1.0 for choice in leaving}
            self.program.require(terms, 0.0, 0.0)

    def _add_level_paths(self, sets: list[Members], total: float = 0.0) -> None:
        """An instance is a path through growing sets, one priority level a step, along which its capability flows."""
        entering: dict[Members, list[tuple[int, int]]] = defaultdict(list)
        leaving: dict[Members, list[tuple[int, int]]] = defaultdict(list)
        for members in sets:
            for level in _subsets(members):
                above = members - level
                if (not above or entering[above]) and (step := self._add_level(above, level, total)):
                    leaving[above].append(step)
                    entering[members].append(step)
        for members in sets:
            # Waiting without preemption depends on the whole instance, so there a path ends only at the full set.
            may_end = entering[members] and (not total or members == sets[-1])
            self._balance(entering[members], leaving[members] + (self._add_vms() if may_end else []))

    def _add_level(self, above: Members, level: Members, total: float) -> tuple[int, int] | None:
        through = self._load(above | level)
        height = partial(_level_sojourn, self._load(above), through, total)
        longest = min(self.longest[key] for key in level)
        if height(self.pop.largest).real > longest:
            return None
        least = max(through + 1 / longest, total * (1 + 1e-6))
        switch, cpu = self._add_choice(least)
        terms = {self._add_sojourn(level, switch): 1.0}
        self.program.require_curve(Curve(terms, switch, cpu, height, through, (least, self.pop.largest)))
        return switch, cpu

    def _add_instance(self, members: Members) -> None:
        queueing, total = self.function.queueing, self._load(members)
        if queueing is Queueing.FIFO or len(members) == 1:
            if step := self._add_level(frozenset(), members, 0.0):
                self._balance([step], self._add_vms())
        elif self.pop.problem.priorities is Priorities.PER_VNF:
            self._add_level_paths(list(_subsets(members)), total)
        else:
            self._add_per_flow(members, total if queueing is Queueing.NON_PREEMPTIVE else 0.0)

    def _add_per_flow(self, members: Members, total: float) -> None:
        """Coffman and Mitrani: no subset's mean sojourn is below what it gets as the top level."""
        loads = {key: self._load(frozenset([key])) for key in members}
        parts = {part: self._load(part) for part in _subsets(members)}
        least = max(load + load / sum(loads[key] * self.longest[key] for key in part) for part, load in parts.items())
        if min(self.longest[key] for key in members) <= 0 or least > self.pop.largest:
            return
        switch, cpu = self._add_choice(least)
        self._balance([(switch, cpu)], self._add_vms())
        sojourns = {key: self._add_sojourn(frozenset([key]), switch) for key in sorted(members)}
        for part, load in parts.items():
            terms = {sojourns[key]: loads[key] / load for key in sorted(part)}
            height = partial(_level_sojourn, 0.0, load, total)
            self.program.require_curve(Curve(terms, switch, cpu, height, load, (least, self.pop.largest)))


def _level_sojourn(above: float, through: float, total: float, cpu: complex) -> complex:
    """Preemptive when `total` is 0; otherwise non-preemptive, on an instance with that load."""
    if total:
        return 1 / cpu + total / ((cpu - above) * (cpu - through))
    return cpu / ((cpu - above) * (cpu - through))


def _subsets(members: Members) -> Iterator[Members]:
    """Every subset but the empty one, smallest first."""
    for size in range(1, len(members) + 1):
        yield from map(frozenset, combinations(sorted(members), size))
