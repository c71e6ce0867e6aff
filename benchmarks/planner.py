"""Measures the Optimized planner against its targets, and prints Markdown. Times are CPU time."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median

from benchmarks import planner_cost, planner_speed
from benchmarks.cases import large_case
from benchmarks.planner_cost import Row
from benchmarks.planner_speed import Change, change, churn, running
from flexshare.planner.model import Problem, Service, Strategy
from flexshare.planner.planning import plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer cases, and 300 services in place of 1,000")
    quick = parser.parse_args().quick
    size, arrivals = (300, 20) if quick else (1000, 200)
    hundreds, thousands = planner_cost.large_plans(100, 1 if quick else 3), planner_cost.large_plans(size, 1)
    (hundred, ours), (thousand, built) = hundreds[0], thousands[0]
    published = replace(hundred, strategy=Strategy.PUBLISHED)
    theirs = plan(published)
    busy, newcomers = running(thousand, built), large_case(0, size, arrivals).services[size:]

    _print_row("Measure", "Target", "Measured", "Holds", header=True)
    few_newcomers = large_case(0, 100, 3 if quick else 9).services[100:]
    _print(planner_speed.against_published(running(hundred, ours), running(published, theirs), few_newcomers))
    admissions, departures = churn(busy, newcomers)
    _print(planner_speed.latency(size, admissions))
    _print(planner_speed.command(hundred, thousand))
    _print(planner_cost.against_lower_bound(100, [result for _, result in hundreds]))
    _print(planner_cost.against_lower_bound(size, [result for _, result in thousands]))
    for row in planner_cost.against_optimum(1 if quick else 8):
        _print(row)
    _print(planner_cost.against_published(1 if quick else 4, [1.0] if quick else [1.0, 2.0], (ours, theirs)))

    print()
    _print_row(f"With {size:,} services running", "Median ms", "Most ms", "Median writes", "Most writes", header=True)
    for name, changes in [("One arrives", admissions), ("One leaves", departures), *_at_rest(busy, newcomers)]:
        times, writes = [one.seconds * 1e3 for one in changes], [one.writes for one in changes]
        _print_row(name, f"{median(times):.0f}", f"{max(times):.0f}", f"{median(writes):g}", str(max(writes)))
    cost = departures[-1].cost
    print(
        f"\nAfter {arrivals} arrivals and departures, cost is {cost.total / cost.lower_bound - 1:.1%} over the bound."
    )


def _at_rest(problem: Problem, newcomers: Sequence[Service]) -> Iterator[tuple[str, list[Change]]]:
    yield "Nothing changes", [change(problem, problem.services) for _ in range(9)]
    used = Counter(instance.vm.group for instance in problem.running)
    groups = tuple(replace(group, count=used[group.name]) for group in problem.pool.groups)
    full = replace(problem, pool=replace(problem.pool, groups=groups), services=(*problem.services, *newcomers))
    result = plan(full)
    full = running(full, result)
    yield (
        f"Nothing changes, the pool is full and {len(result.refusals)} wait",
        [change(full, full.services) for _ in range(3)],
    )


def _print(row: Row) -> None:
    _print_row(row.measure, row.target, row.measured, "yes" if row.holds else "**no**")


def _print_row(*cells: str, header: bool = False) -> None:
    print(f"| {' | '.join(cells)} |" + header * f"\n|{'---|' * len(cells)}", flush=True)


if __name__ == "__main__":
    main()
