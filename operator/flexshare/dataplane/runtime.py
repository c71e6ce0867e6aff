"""How each program of the data plane starts and stops."""

import argparse
import asyncio
import contextlib
import logging
import resource
import select
import selectors
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

# kube-proxy may send new connections to a pod for about a second after it was told to stop.
_LINGER_SECONDS = 2.0
# With the lingering, this stays within a pod's grace period of 30 s.
FINISH_SECONDS = 25.0

T = TypeVar("T")


class _PreciseSelector(selectors.DefaultSelector):
    """epoll rounds timeouts up to a millisecond, which would be added to every hop; select() takes microseconds."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is not None and timeout > 0:
            if not select.select([self], [], [], timeout)[0]:
                return []
            timeout = 0
        return super().select(timeout)


def run(program: Coroutine[Any, Any, T]) -> T:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    # Each open flow holds a socket or two, and the usual soft limit is 1,024.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(_PreciseSelector())) as runner:
        return runner.run(program)


def stop_signal() -> asyncio.Event:
    """An event that SIGTERM or SIGINT sets."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def linger_after(stop: asyncio.Event) -> None:
    await stop.wait()
    await asyncio.sleep(_LINGER_SECONDS)


async def race(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Runs them until one ends or fails, and cancels the others."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in pending:
        task.cancel()
    for task in done:
        task.result()


def add_instance_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--address", default="", help="the address to listen on (default: all)")
    # An M/M/1 queue at 98% load is this long for two flows in a billion.
    parser.add_argument("--queue-limit", type=int, default=1000, help="the most open flows of one service")
