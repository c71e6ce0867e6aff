"""Planning in other processes, where it can hold up neither the event loop nor another PoP."""

import multiprocessing
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from flexshare.decision.decide import solve
from flexshare.planner.model import Plan, Problem

# Started only as PoPs come to need them at the same moment.
_MOST_PROCESSES = 4


def _give_up(*_: object) -> None:
    raise TimeoutError("planning took too long")


def _solve_within(seconds: int, problem: Problem, frozen: bool) -> Plan:
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(seconds)
    try:
        return solve(problem, frozen)
    finally:
        signal.alarm(0)


class Planners:
    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()

    def solve(self, problem: Problem, frozen: bool) -> Plan:
        """Blocks, so it is called from a thread."""
        with self._lock:
            self._pool = pool = self._pool or ProcessPoolExecutor(_MOST_PROCESSES, multiprocessing.get_context("spawn"))
        try:
            return pool.submit(_solve_within, self._seconds, problem, frozen).result()
        except BrokenProcessPool:
            self._pool = None
            raise

    def close(self) -> None:
        for process in multiprocessing.active_children():
            process.kill()
