"""The table that an instance obeys: its speed, and each service's port, classes and next hops."""

import json
import math
import random
from dataclasses import dataclass
from typing import Any, Self

TABLE_PATH = "/etc/flexshare/priority-classes.json"
# Answers GET /table with {"version": ...}, the table in force; also /healthz and /metrics.
ADMIN_PORT = 19900
SERVICE_PORTS = range(20000, 20800)
QUEUEING = ("Preemptive", "NonPreemptive", "FIFO")


class TableError(ValueError):
    """The text is not a table that an instance could obey."""


@dataclass(frozen=True, slots=True)
class PriorityClass:
    priority: int
    fraction: float


@dataclass(frozen=True, slots=True)
class NextHop:
    """`fraction` calls go to this port of the service's host for each flow handled here."""

    function: str
    port: int
    fraction: float


@dataclass(frozen=True, slots=True)
class ServiceEntry:
    namespace: str
    name: str
    # The port of this pod on which the service's flows arrive. Only at a plain container do services share one.
    port: int
    classes: tuple[PriorityClass, ...]
    # The DNS name behind which all of the service's functions are reached.
    host: str = ""
    next_hops: tuple[NextHop, ...] = ()
    # Whether the service's flows enter at this function, and the mean visits here for each flow that enters.
    entry: bool = False
    visits: float = 1.0
    # The service's address leads elsewhere now: serve what still comes, and close each connection after it.
    draining: bool = False

    def draw_priority(self, rng: random.Random | None = None) -> int:
        """The priority of one arriving flow; higher is served first."""
        return (rng or random).choices(self.classes, [c.fraction for c in self.classes])[0].priority

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> Self:
        return cls(
            namespace=entry["namespace"],
            name=entry["name"],
            port=entry["port"],
            classes=tuple(PriorityClass(c["priority"], c["fraction"]) for c in entry["classes"]),
            host=entry.get("host", ""),
            next_hops=tuple(NextHop(h["function"], h["port"], h["fraction"]) for h in entry.get("next", ())),
            entry=entry.get("entry", False),
            visits=entry.get("visits", 1.0),
            draining=entry.get("draining", False),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "namespace": self.namespace,
            "name": self.name,
            "port": self.port,
            "classes": [{"priority": c.priority, "fraction": c.fraction} for c in self.classes],
            "host": self.host,
            "next": [{"function": h.function, "port": h.port, "fraction": h.fraction} for h in self.next_hops],
            "entry": self.entry,
            "visits": self.visits,
            "draining": self.draining,
        }


@dataclass(frozen=True, slots=True)
class Table:
    version: str
    pop: str
    function: str
    # μ(m), in cores.
    cpu: float
    # Core-seconds.
    cpu_per_flow: float
    queueing: str
    services: tuple[ServiceEntry, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Fields that this release does not know are ignored, so a pod outlives an upgrade of the operator."""
        try:
            fields = json.loads(text)
            table = cls(
                version=fields["version"],
                pop=fields["pop"],
                function=fields["function"],
                cpu=fields["cpu"],
                cpu_per_flow=fields["cpuPerFlow"],
                queueing=fields["queueing"],
                services=tuple(ServiceEntry.from_json(entry) for entry in fields["services"]),
            )
            fault = table._fault()
        except KeyError as error:
            raise TableError(f"the table lacks the field {error}") from error
        except (TypeError, json.JSONDecodeError) as error:
            raise TableError(f"the table is malformed: {error}") from error
        if fault:
            raise TableError(f"table {table.version}: {fault}")
        return table

    def _fault(self) -> str | None:
        if not (0 < self.cpu < math.inf and 0 < self.cpu_per_flow < math.inf):
            return f"cpu and cpuPerFlow must be positive, not {self.cpu} and {self.cpu_per_flow}"
        if self.queueing not in QUEUEING:
            return f"queueing must be one of {', '.join(QUEUEING)}, not {self.queueing!r}"
        for entry in self.services:
            fractions = [c.fraction for c in entry.classes]
            if not (sum(fractions) > 0 and min(fractions) >= 0):
                return f"{entry.namespace}/{entry.name} needs classes with positive fractions, not {fractions}"
        return None

    def dump(self) -> str:
        table = {
            "version": self.version,
            "pop": self.pop,
            "function": self.function,
            "cpu": self.cpu,
            "cpuPerFlow": self.cpu_per_flow,
            "queueing": self.queueing,
            "services": [entry.to_json() for entry in self.services],
        }
        return json.dumps(table, separators=(",", ":"))
