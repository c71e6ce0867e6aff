"""The gate: HAProxy in front of an unmodified HTTP server, which makes that server a non-preemptive priority queue."""

import argparse
import asyncio
import contextlib
import os
import resource
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from flexshare.dataplane import runtime
from flexshare.dataplane.follower import TableFollower
from flexshare.dataplane.haproxy import Completion, HAProxyError, HAProxyFiles
from flexshare.dataplane.metrics import Metrics
from flexshare.dataplane.table import ADMIN_PORT, SERVICE_PORTS, ServiceEntry, Table


class Gate:
    def __init__(self, files: HAProxyFiles, upstream_port: int) -> None:
        self.metrics = Metrics(sees_whole_flows=False)
        self._files = files
        self._upstream_port = upstream_port
        self._entries: dict[int, ServiceEntry] = {}

    def apply(self, table: Table) -> None:
        self._files.load(table)
        self._entries = {entry.port: entry for entry in table.services}
        self.metrics.follow(table)

    async def upstream_accepts(self) -> bool:
        try:
            async with asyncio.timeout(1):
                _, connection = await asyncio.open_connection("127.0.0.1", self._upstream_port)
        except OSError:
            return False
        connection.close()
        return True

    async def count(self, log: asyncio.StreamReader) -> None:
        """HAProxy keeps no statistics by port, so they come from its log: a line as each request ends."""
        async for line in log:
            flow = Completion.parse(line)
            if flow is None or (entry := self._entries.get(flow.port)) is None:
                continue
            metrics = self.metrics.of(entry)
            metrics.arrivals += 1
            # A loop's return looks like any other request here, so each counts for its part of a flow.
            metrics.entered += 1 / max(entry.visits, 1.0)
            metrics.rejections += flow.rejected
            if flow.answered:
                metrics.sojourn.observe(flow.seconds)


def find_haproxy() -> str | None:
    # Debian puts it in /usr/sbin, which is not on an ordinary user's path.
    return shutil.which("haproxy", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


async def _follow(gate: Gate, files: HAProxyFiles, address: str) -> None:
    while not files.is_listening():  # noqa: ASYNC110 (HAProxy announces its start only to systemd)
        await asyncio.sleep(0.05)
    await TableFollower(gate.apply, metrics=gate.metrics.render, healthy=gate.upstream_accepts, address=address).run()


async def _guard(files: HAProxyFiles, options: argparse.Namespace) -> None:
    stop = runtime.stop_signal()
    if not (program := find_haproxy()):
        raise HAProxyError("haproxy is not installed; the gate needs version 2.6 or newer")
    files.write(
        address=options.address,
        upstream_port=options.upstream_port,
        queue_limit=options.queue_limit,
        most_files=resource.getrlimit(resource.RLIMIT_NOFILE)[0],
    )
    gate = Gate(files, options.upstream_port)
    haproxy = await asyncio.create_subprocess_exec(
        program, "-db", "-f", files.configuration, stdout=asyncio.subprocess.PIPE
    )
    assert haproxy.stdout is not None
    try:
        # Counting ends when HAProxy does, and then the container must restart.
        await runtime.race(
            runtime.linger_after(stop), gate.count(haproxy.stdout), _follow(gate, files, options.address)
        )
        if haproxy.stdout.at_eof():
            raise HAProxyError(f"HAProxy exited with status {await haproxy.wait()}")
        haproxy.send_signal(signal.SIGUSR1)  # Close the ports, answer what was accepted, and exit.
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(haproxy.wait(), runtime.FINISH_SECONDS)
    finally:
        if haproxy.returncode is None:
            haproxy.kill()
            await haproxy.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--upstream-port", type=int, required=True, help="where the server listens on 127.0.0.1")
    runtime.add_instance_options(parser)
    options = parser.parse_args()
    if not 0 < options.upstream_port < 65536 or options.upstream_port in (ADMIN_PORT, *SERVICE_PORTS):
        parser.error(
            f"--upstream-port must be a port other than the gate's own, {ADMIN_PORT} and "
            f"{SERVICE_PORTS[0]} to {SERVICE_PORTS[-1]}, not {options.upstream_port}"
        )
    with tempfile.TemporaryDirectory(prefix="gate-") as folder:
        try:
            runtime.run(_guard(HAProxyFiles(Path(folder)), options))
        except HAProxyError as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
