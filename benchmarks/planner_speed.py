"""How long the planner takes: for one change to a running PoP, and through the command for a whole one."""

import os
import pty
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import yaml

from benchmarks.planner_cost import Row
from flexshare.planner.model import Cost, Instance, Plan, Problem, Service
from flexshare.planner.planning import plan


class Change(NamedTuple):
    seconds: float
    # Instances created, changed or deleted: each is a write to the API server.
    writes: int
    instances: tuple[Instance, ...]
    cost: Cost


class CommandRun(NamedTuple):
    seconds: float
    megabytes: float
    shows_progress: bool


def running(problem: Problem, result: Plan) -> Problem:
    """The problem as the operator poses it once the plan runs: each admitted service has a copy of itself on record."""
    services = (
        replace(s, previous=replace(s, previous=None)) if s.key in result.outcomes else s for s in problem.services
    )
    return replace(problem, services=tuple(services), running=result.instances)


def change(problem: Problem, services: Sequence[Service]) -> Change:
    changed = replace(problem, services=tuple(services))
    start = time.process_time()
    result = plan(changed)
    seconds = time.process_time() - start
    writes = len({instance.vm for instance in set(result.instances) ^ set(problem.running)})
    return Change(seconds, writes, result.instances, result.cost)


def churn(problem: Problem, arrivals: Sequence[Service]) -> tuple[list[Change], list[Change]]:
    """Each arrival is followed by the departure of the oldest service, so the PoP keeps its size."""
    admissions, departures = [], []
    for service in arrivals:
        admissions.append(change(problem, [*problem.services, service]))
        problem = replace(problem, services=(*problem.services, service), running=admissions[-1].instances)
        departures.append(change(problem, problem.services[1:]))
        problem = replace(problem, services=problem.services[1:], running=departures[-1].instances)
    return admissions, departures


def against_published(optimized: Problem, published: Problem, arrivals: Sequence[Service]) -> Row:
    """Each strategy admits the same services, one at a time, into the PoP that it built itself."""
    ours, theirs = (
        median(change(problem, [*problem.services, service]).seconds for service in arrivals)
        for problem in (optimized, published)
    )
    return Row(
        f"One admission into {len(optimized.services)} services, against Published",
        "≥ 50× faster",
        f"{theirs / ours:.0f}× (median {ours * 1e3:.1f} ms against {theirs * 1e3:.0f} ms)",
        theirs / ours >= 50,
    )


def latency(size: int, admissions: Sequence[Change]) -> Row:
    middle, tail = np.percentile([admission.seconds * 1e3 for admission in admissions], [50, 99])
    return Row(
        f"One admission into {size:,} services, {len(admissions)} times",
        "median ≤ 50 ms, p99 ≤ 500 ms",
        f"median {middle:.0f} ms, p99 {tail:.0f} ms",
        bool(middle <= 50 and tail <= 500),
    )


def command(smaller: Problem, larger: Problem) -> Row:
    small, large = _run_command(smaller), _run_command(larger)
    ratio = large.seconds / small.seconds
    return Row(
        f"`flexshare plan` on {len(larger.services):,} services",
        f"≤ 30 s, ≤ 500 MB, ≤ 15× the time of {len(smaller.services)}, a progress bar",
        f"{large.seconds:.1f} s, {large.megabytes:.0f} MB, {ratio:.1f}×, {'a' if large.shows_progress else 'no'} bar",
        large.seconds <= 30 and large.megabytes <= 500 and ratio <= 15 and large.shows_progress,
    )


def _run_command(problem: Problem) -> CommandRun:
    """With its standard error on a terminal."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.yaml"
        path.write_text(yaml.safe_dump_all(_resources(problem)))
        screen, terminal = pty.openpty()
        arguments = [str(Path(sys.executable).with_name("flexshare")), "plan", "-f", str(path), "-o", "json"]
        environment = os.environ | {"TERM": "xterm"}
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=terminal, env=environment)
        os.close(terminal)
        shown = b""
        # Linux reports the end of a terminal's output as an error.
        with suppress(OSError):
            while chunk := os.read(screen, 65536):
                shown += chunk
        os.close(screen)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"flexshare plan failed: {shown.decode(errors='replace')[-500:]}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return CommandRun(usage.ru_utime + usage.ru_stime, kilobytes / 1024, b"%" in shown)


def _resources(problem: Problem) -> Iterator[dict[str, Any]]:
    """For chains at one rate, as `cases.large_case` makes them."""

    def resource(kind: str, name: str, **spec: object) -> dict[str, Any]:
        metadata = {"name": name, "namespace": "edge"}
        return {"apiVersion": "flexshare.io/v1alpha1", "kind": kind, "metadata": metadata, "spec": spec}

    groups = [
        {"name": g.name, "count": g.count, "maxCpu": g.max_cpu, "fixedCost": g.fixed_cost, "cpuCost": g.cpu_cost}
        for g in problem.pool.groups
    ]
    yield resource("PointOfPresence", "pop", vmGroups=groups)
    for function in problem.functions.values():
        time_each = f"{function.cpu_per_flow * 1e3:g}ms"
        yield resource(
            "NetworkFunction", function.name, cpuPerFlow=time_each, queueing=function.queueing.value, emulate=True
        )
    for service in problem.services:
        yield resource(
            "NetworkService",
            service.key.removeprefix("edge/"),
            popRef={"name": "pop"},
            arrivalRate=service.hops[0].rate,
            maxDelay=f"{service.max_delay * 1e3:g}ms",
            functions=[{"name": hop.function} for hop in service.hops],
        )
