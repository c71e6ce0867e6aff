"""Writes a layout out as instances on numbered VMs."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from flexshare.planner.basis import PENDING, Digests
from flexshare.planner.layout import Demand, Layout, Origin, Server
from flexshare.planner.model import Instance, Use, Vm


def to_instances(layout: Layout, before: Sequence[Instance], pending: Collection[Origin]) -> tuple[Instance, ...]:
    """`before` is what really runs. Its VMs are taken last, as their pods may still be draining."""
    digests, service_digests = Digests(layout.problem), dict[Demand, int]()
    instances = []
    for server, vm in _vms(layout, before).items():
        mark = PENDING if server.origin in pending else ""
        if server.clean and server.origin:
            instance = server.origin.instance
            basis = instance.basis.removesuffix(PENDING) + mark
            instances.append(instance if basis == instance.basis else replace(instance, basis=basis))
            continue
        uses = []
        for portion, classes in sorted(
            zip(server.portions, server.classes, strict=True), key=lambda u: u[0].demand.age
        ):
            demand = portion.demand
            if demand not in service_digests:
                service_digests[demand] = digests.of_service(demand.service)
            uses.append((service_digests[demand], Use(demand.service.key, portion.share, classes)))
        basis = digests.of_instance(server.function.name, vm.group, server.millicores, uses) + mark
        instances.append(Instance(server.function.name, vm, server.millicores, tuple(use for _, use in uses), basis))
    return tuple(sorted(instances, key=lambda instance: instance.vm))


def _vms(layout: Layout, before: Sequence[Instance]) -> dict[Server, Vm]:
    vms = {server: server.origin.instance.vm for server in layout if server.origin}
    new = [server for server in layout if not server.origin]
    if not new:
        return vms
    taken = {*vms.values(), *layout.problem.pool.unavailable}
    for server in new:
        # A service that comes back to the group where it ran takes its own VM again, and so does not move.
        for origin in layout.origins[server.function.name]:
            vm = origin.instance.vm
            same_place = vm not in taken and vm.group == server.vm_type.name
            if same_place and any(portion.demand.service.key in origin.shares for portion in server.portions):
                vms[server] = vm
                taken.add(vm)
                break
    vacated = {instance.vm for instance in before} - taken
    supply = {group.name: _free_vms(group.name, group.count, taken, vacated) for group in layout.problem.pool.groups}
    return vms | {server: next(supply[server.vm_type.name]) for server in new if server not in vms}


def _free_vms(group: str, count: int, taken: Collection[Vm], vacated: Collection[Vm]) -> Iterator[Vm]:
    unused = (vm for number in range(count) if (vm := Vm(group, number)) not in taken and vm not in vacated)
    return chain(unused, sorted(vm for vm in vacated if vm.group == group and 0 <= vm.number < count))
