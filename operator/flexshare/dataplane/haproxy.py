"""HAProxy as a priority queue: its configuration, the map that a table becomes, and its runtime socket.

The configuration never changes. HAProxy listens on every service port, and one map says what each port is for.
"""

import socket
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, summarize_address_range
from itertools import accumulate
from pathlib import Path

from flexshare.dataplane.table import SERVICE_PORTS, Table, TableError

# A request looks up port × _DRAWS + a random number below _DRAWS. Only maps of IP addresses can match ranges,
# so that number is read as an address, and each class owns a range as wide as its fraction.
_DRAWS = 65536
# HAProxy serves the lowest class first.
_CLASSES = range(-2047, 2048)
# The runtime socket takes a command of up to one buffer, 16 kB.
_LINES_A_COMMAND = 300
_MOST_CONNECTIONS = 4096


class HAProxyError(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Completion:
    """One request, from HAProxy's log."""

    port: int
    seconds: float
    rejected: bool
    answered: bool

    @classmethod
    def parse(cls, line: bytes) -> "Completion | None":
        """None for HAProxy's own messages, and for connections that never held a request."""
        match line.split():
            case [b"flow", port, microseconds, ending] if microseconds.isdigit():
                # A denial ends as PR, a wait that timed out as sQ, and an answered request as --.
                return cls(int(port), int(microseconds) / 1e6, ending in (b"PR", b"sQ"), ending == b"--")
        return None


def map_lines(table: Table) -> Iterator[str]:
    """`range class/state` for every class of every service."""
    priorities = sorted({c.priority for entry in table.services for c in entry.classes}, reverse=True)
    # Ranks fit HAProxy's classes whatever the priorities are. Beyond 4,095 of them, neighbours share a class.
    squeeze = min(1.0, len(_CLASSES) / max(len(priorities), 1)) if table.queueing != "FIFO" else 0.0
    class_of = {priority: _CLASSES[int(rank * squeeze)] for rank, priority in enumerate(priorities)}
    for entry in table.services:
        if entry.port not in SERVICE_PORTS:
            raise TableError(f"{entry.namespace}/{entry.name}: the gate does not listen on port {entry.port}")
        state = "draining" if entry.draining else "open"
        sums = list(accumulate((c.fraction for c in entry.classes), initial=0.0))
        edges = [entry.port * _DRAWS + round(_DRAWS * part / sums[-1]) for part in sums]
        for priority_class, start, end in zip(entry.classes, edges, edges[1:], strict=False):
            if start < end:
                for network in summarize_address_range(IPv4Address(start), IPv4Address(end - 1)):
                    yield f"{network} {class_of[priority_class.priority]}/{state}"


class HAProxyFiles:
    """The files of one HAProxy process, in a folder of its own."""

    def __init__(self, folder: Path) -> None:
        self.configuration = folder / "haproxy.cfg"
        self._map = folder / "classes.map"
        self._socket = folder / "runtime.sock"

    def write(self, *, address: str, upstream_port: int, queue_limit: int, most_files: int) -> None:
        ports = f"{SERVICE_PORTS[0]}-{SERVICE_PORTS[-1]}"
        both = not address and socket.has_dualstack_ipv6()
        rule_of_port = f"dst_port,mul({_DRAWS}),map_ip({self._map})"
        self._map.touch()
        self.configuration.write_text(f"""\
global
    nbthread 1
    maxconn {min(_MOST_CONNECTIONS, (most_files - len(SERVICE_PORTS) - 100) // 2)}
    stats socket {self._socket} mode 600 level admin
    log stdout format raw local0 info

defaults
    mode http
    timeout connect 5s
    timeout http-request 10s
    timeout client 60s
    timeout queue 60s
    timeout server 60s
    # Shorter than an entry drains, so that no idle connection outlasts its entry.
    timeout http-keep-alive 2s

frontend services
    bind {f":::{ports} v4v6" if both else f"{address}:{ports}"}
    log global
    option dontlognull
    log-format "flow %fp %[date(0,us),sub(txn.arrived)] %ts"
    # A slow client must not hold the one place upstream.
    option http-buffer-request
    # A connection that was accepted gets its answer even while HAProxy stops.
    option idle-close-on-response
    stick-table type integer size {len(SERVICE_PORTS)} store conn_cur

    tcp-request connection reject unless {{ {rule_of_port} -m found }}
    tcp-request session set-var(sess.rule) {rule_of_port}

    http-request set-var(txn.arrived) date(0,us)
    http-request track-sc0 dst_port
    http-request deny deny_status 503 if {{ sc0_conn_cur gt {queue_limit} }}
    # If the entry has gone since the connection was accepted, the rule of that moment stays.
    http-request set-var(txn.draw) rand({_DRAWS})
    http-request set-var(sess.rule) dst_port,mul({_DRAWS}),add(txn.draw),map_ip({self._map})
    http-request set-priority-class var(sess.rule),field(1,/)
    http-after-response set-header Connection close unless {{ {rule_of_port} -m end open }}
    default_backend function

backend function
    # An idle connection would block a server that takes one at a time.
    option http-server-close
    option abortonclose
    server function 127.0.0.1:{upstream_port} maxconn 1
""")

    def load(self, table: Table) -> None:
        """Replaces the map in one step, so that no request sees half a table."""
        lines = list(map_lines(table))
        reply = self._command(f"prepare map {self._map}")
        version = reply.removeprefix("New version created: ")
        if not version.isdecimal():
            raise HAProxyError(f"HAProxy cannot prepare a map: {reply}")
        additions = [
            f"add map @{version} {self._map} <<\n" + "\n".join(lines[start : start + _LINES_A_COMMAND]) + "\n"
            for start in range(0, len(lines), _LINES_A_COMMAND)
        ]
        for command in (*additions, f"commit map @{version} {self._map}"):
            if reply := self._command(command):
                raise HAProxyError(f"HAProxy refused the map: {reply}")

    def is_listening(self) -> bool:
        try:
            return bool(self._command("show version"))
        except OSError:
            return False

    def _command(self, command: str) -> str:
        with socket.socket(socket.AF_UNIX) as runtime:
            runtime.settimeout(5)
            runtime.connect(str(self._socket))
            runtime.sendall(f"{command}\n".encode())
            with runtime.makefile() as reply:
                return reply.read().strip()
