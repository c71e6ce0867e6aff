"""The exact delays of instances whose priorities are set, and the least CPU that then meets every target."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flexshare.planner.model import LEAST_MILLICORES, Instance, Queueing, Vm
from flexshare.planner.published.deployment import Deployment
from flexshare.planner.published.lagrangian import Evaluation, Floats, minimise
from flexshare.planner.published.queues import Queues, queues_of


class Levels:
    """One row for each class of each use, with the load above its level and the load down to and with it."""

    def __init__(self, queues: Queues) -> None:
        self.queues = queues
        rows: list[tuple[int, float, float, float]] = []
        first_use = 0
        for instance, queueing, loads in zip(
            queues.instances, queues.queueing, queues.by_instance(queues.load), strict=True
        ):
            spans = _spans(instance, loads.tolist(), queueing)
            for row, use in enumerate(instance.uses, first_use):
                rows += [(row, fraction, *spans[priority]) for priority, fraction in use.classes]
            first_use += len(instance.uses)
        uses, self._fraction, self._above, self._through = np.array(rows).T
        self._use = uses.astype(np.intp)
        self._instance = queues.instance_of[self._use]
        self._waits = np.array([queueing is Queueing.NON_PREEMPTIVE for queueing in queues.queueing])[self._instance]
        self._total = queues.total_load[self._instance]

    def sojourns(self, cpu: Floats) -> tuple[Floats, Floats]:
        """Each use's mean sojourn, and its derivative by the instance's CPU. Every instance must be stable."""
        own = cpu[self._instance]
        upper, lower = 1 / (own - self._above), 1 / (own - self._through)
        queued = np.where(self._waits, self._total, own) * upper * lower
        sojourn = queued + self._waits / own
        slope = np.where(self._waits, -1 / own**2, upper * lower) - queued * (upper + lower)
        return self._per_use(sojourn), self._per_use(slope)

    def late(self, cpu: Floats, margin: float = 0.0) -> NDArray[np.bool_]:
        """Which services miss their targets, or use an unstable instance."""
        queues = self.queues
        stable = cpu > queues.total_load * (1 + 1e-12)
        sojourns = self.sojourns(np.where(stable, cpu, 2 * queues.total_load))[0]
        return queues.delays(np.where(stable[queues.instance_of], sojourns, np.inf)) > queues.target * (1 + margin)

    def late_at_limits(self) -> NDArray[np.bool_]:
        """Which services no CPU can help under these priorities."""
        return self.late(self.queues.max_cpu)

    def _per_use(self, values: Floats) -> Floats:
        return np.bincount(self._use, self._fraction * values, len(self.queues.load)).astype(float)


def _spans(instance: Instance, loads: list[float], queueing: Queueing) -> dict[int, tuple[float, float]]:
    level_loads: Counter[int] = Counter()
    for use, load in zip(instance.uses, loads, strict=True):
        level_loads.update({priority: fraction * load for priority, fraction in use.classes})
    spans, above = {}, 0.0
    for priority in sorted(level_loads, reverse=True):
        through = above + level_loads[priority]
        spans[priority] = (0.0, sum(loads)) if queueing is Queueing.FIFO else (above, through)
        above = through
    return spans


def resized(deployment: Deployment, vms: Sequence[Vm]) -> Deployment:
    """With the least CPU on these VMs, but for running instances whose decrease falls in the dead band."""
    problem = deployment.problem
    running = {(instance.vm, instance.function): instance.millicores for instance in problem.running}
    instances = []
    for instance in size_exactly(Levels(queues_of(deployment, vms))) if vms else ():
        before = running.get((instance.vm, instance.function), 0)
        keep = 0 < before - instance.millicores < problem.consolidation.dead_band * before
        fits = before / 1000 <= deployment.max_cpu(instance.vm)
        instances.append(replace(instance, millicores=before) if keep and fits else instance)
    return deployment.with_instances(instances)


def size_exactly(levels: Levels) -> list[Instance]:
    """No service may be late with every VM at its limit."""
    queues = levels.queues
    room = queues.max_cpu - queues.total_load
    least = np.maximum(LEAST_MILLICORES / 1000 - queues.total_load, 1e-6 * queues.total_load)
    start = np.zeros_like(room)
    hops = np.bincount(queues.service_of)[queues.service_of]
    np.maximum.at(start, queues.instance_of, hops * queues.weight / queues.target[queues.service_of])
    start = np.clip(start, least, room)
    prices = queues.cpu_cost * len(queues.keys) / (queues.cpu_cost @ start)

    def evaluate(log_spare: Floats) -> Evaluation:
        spare = np.exp(log_spare)
        sojourns, slopes = levels.sojourns(queues.total_load + spare)
        delays = queues.delays(sojourns)

        def gradient(multipliers: Floats) -> Floats:
            pull = queues.per_instance((multipliers / delays)[queues.service_of] * queues.weight * slopes)
            return (prices + pull) * spare

        return Evaluation(float(prices @ spare), np.log(delays / queues.target), gradient)

    spare = np.exp(minimise(evaluate, np.log(start), np.log(np.minimum(least, room)), np.log(room)).point)
    millicores = np.rint(_round_up(levels, spare) * 1000)
    return [replace(one, millicores=int(size)) for one, size in zip(queues.instances, millicores, strict=True)]


def _round_up(levels: Levels, spare: Floats) -> Floats:
    """Whole millicores that close what the solver's tolerance left open."""
    queues, growth = levels.queues, 1e-4
    while True:
        cpu = np.minimum(np.ceil((queues.total_load + spare) * 1000 - 1e-7) / 1000, queues.max_cpu)
        short = queues.per_instance(levels.late(cpu)[queues.service_of].astype(float)) > 0
        if not (short & (cpu < queues.max_cpu)).any():
            return cpu
        spare = np.where(short, spare * (1 + growth), spare)
        growth *= 1.5
