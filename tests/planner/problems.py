"""Small problems whose answers can be worked out by hand. A function takes 1 ms a flow, so 1,000 flows/s is a core."""

from benchmarks.cases import chain
from flexshare.planner.model import Function, Instance, Pool, Problem, Queueing, TrafficClass, Use, Vm, VmGroup


def group(name="vm", count=10, max_cpu=5.0, fixed_cost=8.0, cpu_cost=0.5):
    return VmGroup(name, count, max_cpu, fixed_cost, cpu_cost)


def service(key, rate, milliseconds, functions="f"):
    return chain(key, list(functions), rate, milliseconds / 1000)


def pop(*services, groups=None, queueing=Queueing.PREEMPTIVE, **fields):
    functions = {name: Function(name, 1e-3, queueing) for name in "fgh"}
    return Problem(fields.pop("pool", Pool(tuple(groups or [group()]))), functions, services, **fields)


def instance(number, millicores, *keys, function="f", group="vm"):
    """Its services are served in the order given."""
    uses = tuple(Use(key, 1.0, (TrafficClass(len(keys) - place, 1.0),)) for place, key in enumerate(keys))
    return Instance(function, Vm(group, number), millicores, uses)


def example_1(**fields):
    """The paper's two video services, on transcoding f, motion detection g and face recognition h."""
    problem = pop(service("s1", 2000, 1.1, "fgh"), service("s2", 1000, 1.1, "fg"), **fields)
    problem.functions["h"] = Function("h", 5 / 9150, Queueing.PREEMPTIVE)
    return problem


def sharing(result):
    return sorted(sorted(use.service for use in instance.uses) for instance in result.instances)
