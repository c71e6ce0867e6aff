"""The paper's three plots for one scenario: cost, services an instance, and used and maximum capability."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.paper_strategies import Result

# For each strategy, its result at each traffic multiplier.
Sweep = Mapping[str, Mapping[float, Result]]

# Okabe and Ito's colours. The paper's strategies have hollow marks and ours filled ones.
_STYLES = {
    "service": ("#D55E00", "s"),
    "VNF/FS": ("#E69F00", "o"),
    "VNF/brute": ("#000000", "x"),
    "req./FS": ("#CC79A7", "^"),
    "Optimized PerService": ("#56B4E9", "s"),
    "Optimized PerVNF": ("#0072B2", "o"),
    "Optimized PerFlow": ("#009E73", "^"),
}


def services_an_instance(result: Result) -> float:
    return sum(len(instance.uses) for instance in result.plan.instances) / len(result.plan.instances)


def used_cores(result: Result) -> float:
    return sum(instance.millicores for instance in result.plan.instances) / 1000


def maximum_cores(result: Result) -> float:
    limits = {group.name: group.max_cpu for group in result.problem.pool.groups}
    return sum(limits[instance.vm.group] for instance in result.plan.instances)


def draw(scenario: str, sweep: Sweep, path: Path) -> None:
    """A plan that refuses a service is left out, as its cost is not comparable."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    cost, sharing, capability = figure.subplots(1, 3)
    for strategy, results in sweep.items():
        whole = {multiplier: result for multiplier, result in results.items() if not result.plan.refusals}
        colour, marker = _STYLES[strategy]
        ours = strategy.startswith("Optimized")
        style = {"color": colour, "marker": marker, "ms": 4 if ours else 8, "mfc": colour if ours else "none"}
        cost.plot(list(whole), [r.plan.cost.total for r in whole.values()], label=strategy, **style)
        sharing.plot(list(whole), [services_an_instance(r) for r in whole.values()], **style)
        capability.plot(list(whole), [used_cores(r) for r in whole.values()], **style)
        capability.plot(list(whole), [maximum_cores(r) for r in whole.values()], color=colour, linestyle=":")
    labels = ("Cost an hour", "Services an instance", "Cores: used (solid), maximum (dotted)")
    for axes, label in zip((cost, sharing, capability), labels, strict=True):
        axes.set(xlabel="Traffic multiplier", ylabel=label)
        axes.grid(alpha=0.25)
    figure.suptitle(scenario)
    figure.legend(loc="outside lower center", ncols=len(sweep), frameon=False)
    figure.savefig(path, dpi=80)
