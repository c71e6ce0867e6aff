"""The paper's sweep of traffic over its strategies and ours, and its Theorem 2. Run `python -m benchmarks.paper`.

Prints Markdown tables, draws the plots in docs/benchmarks/, and exits with 1 if Optimized is ever worse than Published.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import mean

from benchmarks.markdown import print_table
from benchmarks.optimum import optimal_plan
from benchmarks.paper_plots import Sweep, draw
from benchmarks.paper_scenarios import MULTIPLIERS, ROOT, SCENARIOS, example, identical_vms_case, multiplied
from benchmarks.paper_strategies import STRATEGIES, Result, optimized, published
from benchmarks.paper_theorem import function_ratios
from flexshare.planner.model import Priorities

THEOREM_CASES = 8
# Plans in whole millicores differ by this much from rounding alone.
ROUNDING = 1e-4

# A result of Published and one of Optimized, for the same problem and priority mode.
Duel = tuple[Result, Result]


def main() -> int:
    duels, against_brute = {}, []
    for name in SCENARIOS:
        sweep = sweep_traffic(name)
        duels[name] = list(duels_of(sweep))
        if "VNF/brute" in sweep:
            pairs = zip(sweep["VNF/brute"].values(), sweep["Optimized PerVNF"].values(), strict=True)
            against_brute.append(duel_row(f"{name}, VNF/brute", list(pairs)))
        draw(name, sweep, ROOT / "docs" / "benchmarks" / f"{name}.png")
        print_table(f"Cost of {name}", ["Strategy", *(f"×{n:g}" for n in MULTIPLIERS)], cost_rows(sweep))
    duels["small random cases"] = report_theorem()
    header = ["Scenario", "Plans", "Optimized worse", "Admits more", "Mean saving", "Least saving", "Greatest saving"]
    rows = [duel_row(name, own) for name, own in duels.items()]
    print_table("Optimized against Published", header, rows + against_brute)
    header = ["Scenario", "Accepted by step 3", "Missed a target", "Unstable", "Placed only by exact formulas"]
    print_table("The paper's own numbers", header, [tally_row(name, own) for name, own in duels.items()])
    return int(any(is_worse(duel) for own in duels.values() for duel in own))


def sweep_traffic(name: str) -> Sweep:
    problem = example(name)
    return {
        strategy: {n: plan(multiplied(problem, n)) for n in MULTIPLIERS}
        for strategy, plan in STRATEGIES.items()
        # The other scenarios have billions of combinations of priorities.
        if strategy != "VNF/brute" or name == "paper-synthetic"
    }


def cost_rows(sweep: Sweep) -> list[list[str]]:
    def cell(result: Result) -> str:
        refused = f", {len(result.plan.refusals)} refused" if result.plan.refusals else ""
        return f"{result.plan.cost.total:.5g} ({len(result.plan.instances)}{refused})"

    return [[strategy, *map(cell, results.values())] for strategy, results in sweep.items()]


def duels_of(sweep: Sweep) -> Iterator[Duel]:
    for strategy, results in sweep.items():
        if strategy in ("service", "VNF/FS", "req./FS"):
            yield from ((result, sweep[f"Optimized {result.problem.priorities}"][n]) for n, result in results.items())


def is_worse(duel: Duel) -> bool:
    theirs, ours = (result.plan for result in duel)
    if len(ours.outcomes) != len(theirs.outcomes):
        return len(ours.outcomes) < len(theirs.outcomes)
    return ours.cost.total > theirs.cost.total * (1 + ROUNDING)


def duel_row(name: str, duels: Sequence[Duel]) -> list[str]:
    plans = [(theirs.plan, ours.plan) for theirs, ours in duels]
    savings = [1 - b.cost.total / a.cost.total for a, b in plans if a.outcomes.keys() == b.outcomes.keys()]
    counts = len(duels), sum(map(is_worse, duels)), sum(len(b.outcomes) > len(a.outcomes) for a, b in plans)
    return [name, *map(str, counts), *(f"{summary(savings):.2%}" for summary in (mean, min, max))]


def tally_row(name: str, duels: Sequence[Duel]) -> list[str]:
    tallies = [theirs.tally for theirs, _ in duels if theirs.tally.accepted]
    accepted = sum(tally.accepted for tally in tallies)
    parts = sum(tally.missed for tally in tallies), sum(tally.unstable for tally in tallies)
    rescued = sum(tally.rescued for tally in tallies)
    return [name, str(accepted), *(f"{part} ({part / accepted:.0%})" for part in parts), str(rescued)]


def report_theorem() -> list[Duel]:
    rows: list[list[str]] = []
    duels: list[Duel] = []
    for priorities in (Priorities.PER_VNF, Priorities.PER_FLOW):
        problems = [replace(identical_vms_case(seed), priorities=priorities) for seed in range(THEOREM_CASES)]
        optima = [optimal_plan(problem) for problem in problems]
        results: Mapping[str, list[Result]] = {
            "Published": [published(problem, priorities) for problem in problems],
            "Optimized": [optimized(problem, priorities) for problem in problems],
        }
        duels += zip(*results.values(), strict=True)
        for planner, own in results.items():
            pairs = list(zip(own, optima, strict=True))
            ratios = [ratio for pair in pairs for ratio in function_ratios(*pair)]
            excess = [result.plan.cost.total / optimum.cost - 1 for result, optimum in pairs]
            rows.append(
                [
                    f"{planner} {priorities}",
                    str(len(ratios)),
                    f"{mean(r.ratio for r in ratios):.2f}",
                    f"{max(r.ratio for r in ratios):.2f}",
                    f"{min(r.bound for r in ratios):.2f}",
                    str(sum(r.ratio > r.bound for r in ratios)),
                    f"{mean(excess):+.1%}",
                    f"{max(excess):+.1%}",
                ]
            )
    header = ["Planner", "Functions", "Mean ratio", "Worst ratio", "Least bound", "Over their bound"]
    print_table("Theorem 2", [*header, "Mean cost over optimum", "Worst"], rows)
    return duels


if __name__ == "__main__":
    sys.exit(main())
