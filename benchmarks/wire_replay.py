"""The load generator's very flows, run through ideal preemptive priority queues with no network.

A few minutes of a queue stray several percent from its long-run mean. The ideal queues stray the same way, as they
get the same arrivals and the same work, so the difference is what the real system adds, with little noise.
This shares no queueing code with the emulated function.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flexshare.dataplane.load import Target, schedule, warm_up
from flexshare.dataplane.seeds import relative_work, seed_of_call


@dataclass(frozen=True)
class Queue:
    # cpuPerFlow / cpu, in seconds.
    service_time: float
    # Of each service that passes through.
    priorities: Mapping[str, int]

    def sojourn_time(self, service: str, rates: Mapping[str, float]) -> float:
        """The model's mean for a preemptive queue."""
        own, speed = self.priorities[service], 1 / self.service_time
        above = sum(rates[other] for other, priority in self.priorities.items() if priority > own)
        level = sum(rates[other] for other, priority in self.priorities.items() if priority == own)
        return speed / ((speed - above) * (speed - above - level))


@dataclass
class _Flow:
    service: str
    sent: float
    seed: str
    # When it reaches its next queue, and in the end when it left the last.
    clock: float
    time_left: float = 0.0


def _pass_through(queue: Queue, flows: list[_Flow]) -> None:
    present: list[_Flow] = []
    now = 0.0
    for arrival in [*sorted(flows, key=lambda flow: flow.clock), None]:
        until = arrival.clock if arrival else float("inf")
        while present and now + present[0].time_left <= until:
            leaving = present.pop(0)
            leaving.clock = now = now + leaving.time_left
        if present:
            present[0].time_left -= until - now
        if arrival:
            now = until
            arrival.time_left = queue.service_time * relative_work(arrival.seed)
            arrival.seed = seed_of_call(arrival.seed, 0)
            present.append(arrival)
            present.sort(key=lambda flow: -queue.priorities[flow.service])


def replay(chain: Sequence[Queue], targets: Sequence[Target], duration: float, seed: int) -> dict[str, list[float]]:
    """Each service's delays after the warm-up, in the order of sending. Services visit their queues in turn."""
    flows = [
        _Flow(target.name, moment, flow_seed, moment)
        for target in targets
        for moment, flow_seed in schedule(target, duration, seed)
    ]
    for queue in chain:
        _pass_through(queue, [flow for flow in flows if flow.service in queue.priorities])
    steady = [flow for flow in flows if flow.sent >= warm_up(duration)]
    return {target.name: [f.clock - f.sent for f in steady if f.service == target.name] for target in targets}
