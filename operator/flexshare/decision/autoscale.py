"""The rate to plan an autoscaled service for: up as soon as its headroom runs short, down only after a quiet spell."""

from collections import deque
from dataclasses import dataclass, field

from flexshare.api.service import AutoscaleSpec

# The rate rises when less than this part of the headroom is left, which must cover the time that a measurement and a
# resize take. Letting more of it go saves few resizes and needs a larger headroom all the time.
_RISE_AT = 0.8
# A smaller fall is noise, and not worth a write.
_LEAST_FALL = 0.05


@dataclass(slots=True)
class LoadHistory:
    """An unbroken run of measurements. A gap or a restart starts it anew, which can only put off a fall."""

    samples: deque[tuple[float, float]] = field(default_factory=deque)

    def add(self, now: float, rate: float, window: float) -> None:
        self.samples.append((now, rate))
        while len(self.samples) > 1 and self.samples[1][0] <= now - window:
            self.samples.popleft()

    def desired_rate(self, spec: AutoscaleSpec, current: float, window: float) -> float:
        (start, _), (now, latest) = self.samples[0], self.samples[-1]
        current = spec.clamp(current)
        if latest * (1 + spec.headroom * _RISE_AT) > current:
            return max(current, _with_headroom(spec, latest))
        lower = _with_headroom(spec, max(rate for _, rate in self.samples))
        if now - start >= window and (lower < current * (1 - _LEAST_FALL) or lower == spec.min_rate):
            return lower
        return current


def _with_headroom(spec: AutoscaleSpec, rate: float) -> float:
    return spec.clamp(float(f"{rate * (1 + spec.headroom):.4g}"))
