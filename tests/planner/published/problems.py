"""Problems in the paper's units: rates in flows a millisecond, delays in milliseconds, 1ms of CPU a flow."""

from dataclasses import replace
from itertools import pairwise

from flexshare.planner.model import Function, Hop, Link, Pool, Problem, Queueing, Service, VmGroup


def service(key, rate, delay, functions="f", isolated=False, slots=1, **fields):
    hops = tuple(Hop(name, rate * 1000, isolated=isolated, slots=slots) for name in functions)
    links = tuple(Link(source, target, 1.0) for source, target in pairwise(functions))
    return Service(key, delay / 1000, hops, links, **fields)


def problem(*services, vms=6, cores=5, pool=None, queueing=Queueing.PREEMPTIVE, **fields):
    functions = {name: Function(name, 1e-3, queueing) for name in "fghk"}
    return Problem(pool or Pool((VmGroup("vm", vms, cores, 8, 0.5),)), functions, services, **fields)


def following(before, plan, *edits, leaving=(), **fields):
    """The next problem that the operator would pose, with these services edited, added or gone."""
    wanted = {one.key: one for one in (*before.services, *edits) if one.key not in leaving}
    running = {
        one.key: one.previous if one.key in plan.refusals else replace(one, previous=None)
        for one in before.services
        if one.key in plan.outcomes
    }
    services = tuple(replace(one, previous=running.get(key)) for key, one in wanted.items())
    return replace(before, services=services, running=plan.instances, **fields)


def sharers(plan):
    return sorted((i.function, "".join(use.service for use in i.uses)) for i in plan.instances)
