"""Means and their confidence intervals, by batch means: successive delays in a queue are far from independent."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

BATCHES = 20
# The queues start empty, so this many batches' worth of time is discarded first.
WARM_UP_BATCHES = 2
CONFIDENCE = 0.95


@dataclass(frozen=True, slots=True)
class Estimate:
    """A mean and half the width of its 95% confidence interval."""

    mean: float
    margin: float


class Samples:
    """The durations of one kind of step, summed for each batch of simulated time."""

    def __init__(self, batch_length: float) -> None:
        self._batch_length = batch_length
        self.sums = [0.0] * BATCHES
        self.counts = [0] * BATCHES

    def __len__(self) -> int:
        return sum(self.counts)

    def record(self, now: float, duration: float) -> None:
        batch = int(now / self._batch_length) - WARM_UP_BATCHES
        if 0 <= batch < BATCHES:
            self.sums[batch] += duration
            self.counts[batch] += 1


def weighted_mean(steps: Iterable[tuple[float, Samples]]) -> Estimate:
    """Σ weight · mean duration, over the steps that have samples."""
    total, deviations = 0.0, np.zeros(BATCHES)
    for weight, samples in steps:
        if count := len(samples):
            mean = sum(samples.sums) / count
            total += weight * mean
            # The linearised ratio, which stays defined when a rare step misses some batches.
            deviations += weight * (np.array(samples.sums) - mean * np.array(samples.counts)) * BATCHES / count
    error = deviations.std(ddof=1) / np.sqrt(BATCHES)
    return Estimate(total, float(stdtrit(BATCHES - 1, (1 + CONFIDENCE) / 2) * error))
