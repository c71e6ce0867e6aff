"""The emulated function: each GET is a flow that queues, burns CPU, and calls the service's next functions."""

import argparse
import asyncio
import random
import time
from collections import Counter
from functools import partial
from http import HTTPStatus

from flexshare.dataplane import runtime
from flexshare.dataplane.follower import TableFollower
from flexshare.dataplane.metrics import Metrics
from flexshare.dataplane.pacing import PacedProcessor
from flexshare.dataplane.seeds import SEED_HEADER, relative_work, seed_of_call
from flexshare.dataplane.table import NextHop, ServiceEntry, Table
from flexshare.dataplane.wire import Client, Listener, Request, Response

# Marks a call from inside the service, so that a loop's return to the first function is not counted as a new flow.
_FORWARDED_HEADER = "flexshare-forwarded"
_CALL_SECONDS = 30.0


class Emulator:
    def __init__(self, address: str, queue_limit: int) -> None:
        started = time.process_time()
        self.metrics = Metrics(sees_whole_flows=True, cpu_seconds=lambda: time.process_time() - started)
        self._address = address
        self._queue_limit = queue_limit
        self._processor = PacedProcessor()
        self._client = Client()
        self._listeners: dict[int, Listener] = {}
        self._exchanges: set[asyncio.Task[None]] = set()
        self._open_flows: Counter[int] = Counter()

    def apply(self, table: Table) -> None:
        handlers = {entry.port: partial(self._serve, table, entry) for entry in table.services}
        # Opening a port is the one step that can fail, so it comes before anything changes for the other services.
        for port in handlers.keys() - self._listeners.keys():
            self._listeners[port] = Listener(self._address, port, handlers[port], self._exchanges)
        for port in self._listeners.keys() - handlers.keys():
            self._listeners.pop(port).close()
        for port, handler in handlers.items():
            self._listeners[port].handler = handler
        self._processor.configure(table.cpu, table.queueing)
        self.metrics.follow(table)

    async def finish(self) -> None:
        """Answers every accepted flow. The ports stay open meanwhile, as a flow in a loop may need them again."""
        deadline = time.monotonic() + runtime.FINISH_SECONDS
        if self._exchanges:
            await asyncio.wait(self._exchanges, timeout=runtime.FINISH_SECONDS)
        for listener in self._listeners.values():
            listener.close()
        if self._exchanges:
            await asyncio.wait(self._exchanges, timeout=deadline - time.monotonic())

    async def _serve(self, table: Table, entry: ServiceEntry, request: Request) -> Response:
        arrived = time.monotonic()
        metrics = self.metrics.of(entry)
        from_outside = entry.entry and _FORWARDED_HEADER not in request.headers
        metrics.arrivals += 1
        metrics.entered += from_outside
        # Each service has a bound of its own, so that one tenant's flood never has another's flows rejected.
        if self._open_flows[entry.port] >= self._queue_limit:
            metrics.rejections += 1
            return Response(HTTPStatus.SERVICE_UNAVAILABLE, f"{table.function}: the service's queue is full\n")
        seed = request.headers.get(SEED_HEADER) or str(random.random())
        self._open_flows[entry.port] += 1
        try:
            await self._processor.process(entry.draw_priority(), table.cpu_per_flow * relative_work(seed))
            metrics.sojourn.observe(time.monotonic() - arrived)
            failure = await self._forward(entry, seed)
        finally:
            self._open_flows[entry.port] -= 1
        if failure:
            return Response(HTTPStatus.BAD_GATEWAY, f"{table.function}: {failure}\n")
        if from_outside:
            metrics.delay.observe(time.monotonic() - arrived)
        return Response(HTTPStatus.OK, "ok\n")

    async def _forward(self, entry: ServiceEntry, seed: str) -> str | None:
        """Makes the flow's downstream calls in turn, and says why if one failed."""
        for call, hop in enumerate(draw_calls(entry.next_hops)):
            headers = {_FORWARDED_HEADER: "1", SEED_HEADER: seed_of_call(seed, call)}
            try:
                async with asyncio.timeout(_CALL_SECONDS):
                    status = await self._client.get(entry.host, hop.port, headers=headers)
            except OSError as error:
                return f"the call to {hop.function} failed: {error!r}"
            if status >= HTTPStatus.BAD_REQUEST:
                return f"{hop.function} answered {status}"
        return None


def draw_calls(hops: tuple[NextHop, ...]) -> list[NextHop]:
    """Each hop `fraction` times on average: 2.3 is two calls, and a third for three flows in ten."""
    return [hop for hop in hops for _ in range(int(hop.fraction + random.random()))]


async def _emulate(address: str, queue_limit: int) -> None:
    stop = runtime.stop_signal()
    emulator = Emulator(address, queue_limit)
    follower = TableFollower(emulator.apply, metrics=emulator.metrics.render, address=address)
    await runtime.race(runtime.linger_after(stop), follower.run())
    await emulator.finish()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    runtime.add_instance_options(parser)
    options = parser.parse_args()
    runtime.run(_emulate(options.address, options.queue_limit))


if __name__ == "__main__":
    main()
