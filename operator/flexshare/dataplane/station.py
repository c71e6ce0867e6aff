"""One queue and its server, counted in work rather than time: who is served, and who finishes."""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

# Less work than this is a rounding error.
_NO_WORK = 1e-9


@dataclass(order=True, slots=True)
class _Flow:
    # The least is served first. A preempted flow keeps its rank, so it resumes ahead of its equals.
    rank: tuple[int, int]
    work_left: float = field(compare=False)
    finish: Callable[[], None] = field(compare=False)


class Station:
    def __init__(self, queueing: str) -> None:
        self.queueing = queueing
        # The work that all the flows here still need.
        self.backlog = 0.0
        self._serving: _Flow | None = None
        self._waiting: list[_Flow] = []
        self._arrivals = itertools.count()

    @property
    def work_to_next_finish(self) -> float | None:
        return self._serving.work_left if self._serving else None

    def add(self, priority: int, work: float, finish: Callable[[], None]) -> None:
        flow = _Flow((0 if self.queueing == "FIFO" else -priority, next(self._arrivals)), work, finish)
        self.backlog += work
        if self._serving is None:
            self._serving = flow
        elif self.queueing == "Preemptive" and flow < self._serving:
            heapq.heappush(self._waiting, self._serving)
            self._serving = flow
        else:
            heapq.heappush(self._waiting, flow)

    def serve(self, work: float) -> float:
        """Does up to this much work, and returns how much of it there was to do."""
        done = 0.0
        while flow := self._serving:
            step = min(flow.work_left, work - done)
            flow.work_left -= step
            done += step
            if flow.work_left > _NO_WORK:
                break
            self._serving = heapq.heappop(self._waiting) if self._waiting else None
            flow.finish()
        self.backlog = self.backlog - done if self._serving else 0.0
        return done
