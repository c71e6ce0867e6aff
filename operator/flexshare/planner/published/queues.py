"""Part of a deployment as arrays, with one row for each use of an instance.

Loads and capabilities are in cores, so a sojourn time is in multiples of the function's CPU time for one flow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flexshare.planner.model import Instance, Queueing, Vm
from flexshare.planner.published.deployment import Deployment
from flexshare.planner.published.lagrangian import Floats

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Queues:
    instances: Sequence[Instance]
    keys: Sequence[str]
    # For each instance.
    queueing: Sequence[Queueing]
    max_cpu: Floats
    cpu_cost: Floats
    total_load: Floats
    # For each service: its max_delay, and the seconds of it that the network leaves for sojourns.
    max_delay: Floats
    target: Floats
    # For each use. `weight` turns its sojourn into seconds of its service's delay.
    instance_of: Indices
    service_of: Indices
    load: Floats
    weight: Floats

    def per_instance(self, values: Floats) -> Floats:
        return np.bincount(self.instance_of, values, len(self.instances)).astype(float)

    def delays(self, sojourns: Floats) -> Floats:
        return np.bincount(self.service_of, self.weight * sojourns, len(self.keys)).astype(float)

    def by_instance(self, values: Floats) -> list[Floats]:
        return np.split(values, np.cumsum([len(instance.uses) for instance in self.instances])[:-1])

    def vms_of(self, services: NDArray[np.bool_]) -> set[Vm]:
        return {self.instances[index].vm for index in self.instance_of[services[self.service_of]]}

    def cpu(self) -> Floats:
        return np.array([instance.millicores / 1000 for instance in self.instances])


def queues_of(deployment: Deployment, vms: Sequence[Vm], targets: Mapping[str, float] | None = None) -> Queues:
    """Without `targets`, the VMs must hold the whole of each service that uses one of them."""
    instances = [deployment.instances[vm] for vm in vms]
    functions = [deployment.problem.functions[instance.function] for instance in instances]
    uses = [(index, use) for index, instance in enumerate(instances) for use in instance.uses]
    keys = sorted({use.service for _, use in uses})
    positions = {key: position for position, key in enumerate(keys)}
    max_delays = {key: deployment.services[key].max_delay for key in keys}
    targets = targets or {key: max_delays[key] - deployment.network_delay(key) for key in keys}
    loads = [deployment.loads(instance) for instance in instances]
    prices = np.array([deployment.groups[vm.group].cpu_cost for vm in vms])
    return Queues(
        instances=instances,
        keys=keys,
        queueing=[function.queueing for function in functions],
        max_cpu=np.array([deployment.max_cpu(vm) for vm in vms]),
        # Free CPU still gets a small price, so that an instance takes no more than it needs.
        cpu_cost=np.maximum(prices, 1e-3 * prices.max() or 1.0),
        total_load=np.array([sum(part) for part in loads]),
        max_delay=np.array([max_delays[key] for key in keys]),
        target=np.array([targets[key] for key in keys]),
        instance_of=np.array([index for index, _ in uses]),
        service_of=np.array([positions[use.service] for _, use in uses]),
        load=np.concatenate(loads),
        weight=np.array(
            [
                deployment.hop(use.service, functions[index].name).weight * use.share * functions[index].cpu_per_flow
                for index, use in uses
            ]
        ),
    )
