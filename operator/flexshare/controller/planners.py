"""Planning in other processes, where it can hold up neither the event loop nor another PoP."""

import copyreg
import gc
import multiprocessing
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import fields
from operator import attrgetter

from flexshare.decision.decide import solve
from flexshare.planner.model import Hop, Instance, Link, Outcome, Plan, Problem, Service, Use

# Started only as PoPs come to need them at the same moment.
_MOST_PROCESSES = 4


def _pickle_by_fields(cls: type) -> None:
    values = attrgetter(*(field.name for field in fields(cls)))
    copyreg.pickle(cls, lambda value: (cls, values(value)))


# A large problem and its plan hold tens of thousands of these, and a frozen dataclass's own pickling is slow.
for _numerous in (Service, Hop, Link, Instance, Use, Outcome):
    _pickle_by_fields(_numerous)


def collect_garbage_rarely() -> None:
    """At the default threshold, a large PoP's snapshot alone sets off full collections in the middle of a pass."""
    gc.set_threshold(50_000)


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
            self._pool = pool = self._pool or ProcessPoolExecutor(
                _MOST_PROCESSES, multiprocessing.get_context("spawn"), collect_garbage_rarely
            )
        try:
            return pool.submit(_solve_within, self._seconds, problem, frozen).result()
        except BrokenProcessPool:
            self._pool = None
            raise

    def close(self) -> None:
        for process in multiprocessing.active_children():
            process.kill()
