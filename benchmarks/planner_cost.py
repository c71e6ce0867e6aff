"""What the planner's plans cost: against the optimum, against Published, and against the lower bound."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import mean
from typing import NamedTuple

from benchmarks.cases import large_case, small_case
from benchmarks.optimum import optimum
from benchmarks.paper_scenarios import SCENARIOS, example, multiplied
from flexshare.planner.model import Plan, Priorities, Problem, Strategy
from flexshare.planner.planning import plan


class Row(NamedTuple):
    measure: str
    target: str
    measured: str
    holds: bool


def against_optimum(cases: int) -> Iterator[Row]:
    for priorities in (Priorities.PER_VNF, Priorities.PER_FLOW):
        problems = [small_case(seed, priorities) for seed in range(cases)]
        gaps = [_cost_of_all(plan(problem)) / optimum(problem) - 1 for problem in problems]
        yield Row(
            f"Cost over the optimum with no split, {priorities}, {cases} small cases",
            "mean ≤ 1%, worst ≤ 3%",
            f"mean {mean(gaps):.2%}, worst {max(gaps):.2%}",
            mean(gaps) <= 0.01 and max(gaps) <= 0.03,
        )


def against_published(seeds: int, multipliers: Sequence[float], large: tuple[Plan, Plan]) -> Row:
    """`large` is the Optimized and the Published plan for one large case."""
    problems = [small_case(seed) for seed in range(seeds)]
    problems += [multiplied(example(name), multiplier) for name in SCENARIOS for multiplier in multipliers]
    pairs = [large]
    for problem in (replace(problem, priorities=priorities) for problem in problems for priorities in Priorities):
        ours, theirs = (plan(replace(problem, strategy=s)) for s in (Strategy.OPTIMIZED, Strategy.PUBLISHED))
        pairs.append((ours, theirs))
    fewer = sum(len(ours.outcomes) < len(theirs.outcomes) for ours, theirs in pairs)
    more = sum(len(ours.outcomes) > len(theirs.outcomes) for ours, theirs in pairs)
    savings = [1 - a.cost.total / b.cost.total for a, b in pairs if a.outcomes and len(a.outcomes) == len(b.outcomes)]
    dearer = sum(saving < -1e-9 for saving in savings)
    return Row(
        f"Cost and admitted services against Published, {len(pairs)} scenarios",
        "never worse",
        f"dearer in {dearer}, admits fewer in {fewer} and more in {more}; "
        f"{min(savings):.1%} to {max(savings):.1%} cheaper, mean {mean(savings):.1%}",
        not dearer and not fewer,
    )


def against_lower_bound(size: int, plans: Sequence[Plan]) -> Row:
    gaps = [_cost_of_all(result) / result.cost.lower_bound - 1 for result in plans]
    measured = ", ".join(f"{gap:.1%}" for gap in gaps)
    return Row(f"Cost over `lowerBound`, {size:,} services", "≤ 15%", measured, max(gaps) <= 0.15)


def large_plans(size: int, seeds: int) -> list[tuple[Problem, Plan]]:
    return [(problem, plan(problem)) for problem in (large_case(seed, size) for seed in range(seeds))]


def _cost_of_all(result: Plan) -> float:
    return float("inf") if result.refusals else result.cost.total
