"""The Optimized strategy: rounds of admission and search, repeated until planning again would change nothing."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from flexshare.planner.assessment import assess
from flexshare.planner.instances import to_instances
from flexshare.planner.model import Instance, Plan, Problem, Refusal
from flexshare.planner.moves import MoveLog
from flexshare.planner.rounds import Round

# Each round but the last admits a service or drops a held step, so few plans take more than three.
MOST_ROUNDS = 25

Tick = Callable[[float], None]


class Result(NamedTuple):
    instances: tuple[Instance, ...]
    refusals: Mapping[str, Refusal]


def plan_optimized(problem: Problem, tick: Tick) -> Plan:
    """`tick` is told which fraction of the work is done."""
    log = MoveLog(problem.consolidation)
    given, edited = problem, set[str]()
    for _ in range(MOST_ROUNDS):
        log.held.clear()
        current = Round(given, log)
        current.run(tick)
        instances = to_instances(current.layout, problem.running, log.held)
        edited.update(key for key, d in current.running.demands.items() if current.admitted.get(key, d) is not d)
        # What is refused or held back must be so in the state that the next plan starts from, not only on the way.
        if not (current.refusals or log.held) or set(instances) == set(given.running):
            break
        given = _as_it_stands(given, current, instances)
    plan = assess(problem, instances, as_previous=current.refusals)
    return replace(plan, refusals=current.refusals, moves=log.moves(problem, instances, edited), settled=not log.held)


def _as_it_stands(problem: Problem, done: Round, instances: tuple[Instance, ...]) -> Problem:
    services = (s if s.key in done.refusals or not s.previous else replace(s, previous=s) for s in problem.services)
    return replace(problem, services=tuple(services), running=instances)
