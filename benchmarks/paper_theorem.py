"""The paper's Theorem 2, which bounds the VMs of each function against the optimum's."""

import math
from collections import Counter
from dataclasses import dataclass

from benchmarks.optimum import Optimum
from benchmarks.paper_strategies import Result


@dataclass(frozen=True)
class FunctionRatio:
    vms: int
    optimal_vms: int
    bound: float

    @property
    def ratio(self) -> float:
        return self.vms / self.optimal_vms


def competitive_bound(max_rate: float, least_sojourn: float) -> float:
    """2 + 2θ / (C − θ), with the load gap θ = √(C / d) and C in flows a second."""
    gap = math.sqrt(max_rate / least_sojourn)
    return 2 + 2 * gap / (max_rate - gap) if gap < max_rate else math.inf


def function_ratios(result: Result, optimum: Optimum) -> list[FunctionRatio]:
    (group,) = result.problem.pool.groups
    visits = [visit for outcome in result.plan.outcomes.values() for visit in outcome.visits]
    return [
        FunctionRatio(
            vms,
            optimum.vms[name],
            competitive_bound(
                group.max_cpu / result.problem.functions[name].cpu_per_flow,
                min(visit.sojourn_time for visit in visits if visit.function == name),
            ),
        )
        for name, vms in Counter(instance.function for instance in result.plan.instances).items()
    ]
