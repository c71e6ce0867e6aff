"""Reads the running instances into a layout. They may be stale, half-written or edited by hand."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from math import inf

from flexshare.planner.alone import VmType
from flexshare.planner.basis import PENDING, Digests
from flexshare.planner.layout import Classes, Demand, Layout, Origin, Portion, Server
from flexshare.planner.model import LEAST_MILLICORES, Instance, Priorities, Problem, Service, Use
from flexshare.planner.queueing import mean_sojourn_times
from flexshare.planner.scaling import one_class
from flexshare.planner.verification import DELAY_TOLERANCE

# Of the edited services on one instance, every mix of versions is tried against its basis up to this many.
MOST_EDITS_MIXED = 8


class Running:
    """The layout that `problem.running` describes, and what is wrong with it."""

    def __init__(self, problem: Problem, movable: bool = False) -> None:
        """`movable` instances are only a suggestion: no traffic flows through them yet."""
        self.problem, self.layout, self.digests = problem, Layout(problem), Digests(problem)
        self._types = {vm_type.name: vm_type for vm_type in self.layout.types}
        self._service_digests = {service.key: self.digests.of_service(service) for service in problem.services}
        usable, keys = list(self._usable()), {use.service for instance in problem.running for use in instance.uses}
        versions = self._versions_in_force(usable)
        # Each service that runs or ran, in the version in force, oldest first.
        self.demands = {
            service.key: Demand(versions.get(service.key, service), age)
            for age, service in enumerate(problem.services)
            if service.previous or service.key in keys
        }
        self._service_digests |= {key: self.digests.of_service(version) for key, version in versions.items()}
        self._hops = {key: {hop.function: hop for hop in d.service.hops} for key, d in self.demands.items()}
        self._ranks: dict[str, int] = {}
        servers: dict[object, Server] = {}
        for instance in usable:
            if instance.vm not in servers and (server := self._server(instance, self._types[instance.vm.group])):
                servers[instance.vm] = server
                if movable:
                    server.origin, server.clean = None, False
                elif server.origin:
                    self.layout.origins[instance.function].append(server.origin)
        self.layout.replace((), list(servers.values()))
        self.layout.commit()
        self.layout.ran = () if movable else self.demands.keys()
        self.maybe_edited = self._maybe_edited()

    def pending(self) -> list[Server]:
        return [s for s in self.layout if s.clean and s.origin and s.origin.instance.basis.endswith(PENDING)]

    def misplaced(self) -> list[Demand]:
        """Services that lack an instance, have wrong shares, or sit where they may not."""
        found = {demand for demand in self.demands.values() if not _is_whole(demand)}
        for server in self.layout.changed():
            kept: list[Portion] = []
            for portion in () if server.is_allowed() else sorted(server.portions, key=_claim):
                if server.holding([*kept, portion]).is_allowed():
                    kept.append(portion)
                else:
                    found.add(portion.demand)
        return sorted(found, key=lambda demand: demand.age)

    def late(self) -> list[Demand]:
        # Stricter than the final check, and looser than the search, so a plan's own output is never late.
        limit, delay = 1 + DELAY_TOLERANCE / 2, self.layout.delay
        return [d for d in self.demands.values() if d.seats and not delay(d) <= d.service.max_delay * limit]

    def _maybe_edited(self) -> set[str]:
        """Services with no `previous` version whose instances are all there and all stale, as after an edit."""
        services, stale = self.problem.services, {p.demand for s in self.layout.changed() for p in s.portions}
        return {
            demand.service.key
            for demand in stale
            if not services[demand.age].previous
            and not any(server.clean for server, _ in demand.seats.values())
            and _is_whole(demand)
        }

    def _usable(self) -> Iterator[Instance]:
        pool = self.problem.pool
        counts = {group.name: group.count for group in pool.groups if group.name in self._types}
        for instance in sorted(self.problem.running, key=lambda instance: instance.vm):
            exists = 0 <= instance.vm.number < counts.get(instance.vm.group, 0)
            if exists and instance.vm not in pool.unavailable and instance.function in self.problem.functions:
                yield instance

    def _versions_in_force(self, instances: Sequence[Instance]) -> dict[str, Service]:
        """The previous version of each edited service, unless its instances were all sized for the edit already."""
        digests = self._service_digests
        previous = {s.key: s.previous for s in self.problem.services if s.previous and s.previous is not s}
        edited = {
            key: old for key, version in previous.items() if (old := self.digests.of_service(version)) != digests[key]
        }
        applied: dict[str, bool] = {}
        for instance in instances if edited else ():
            if keys := [use.service for use in instance.uses if use.service in edited]:
                new = self._sized_for_edits(instance, keys, edited)
                applied |= {key: applied.get(key, True) and key in new for key in keys}
        return {key: previous[key] for key in edited if not applied.get(key)}

    def _sized_for_edits(self, instance: Instance, keys: Sequence[str], previous: Mapping[str, int]) -> Collection[str]:
        few = len(keys) <= MOST_EDITS_MIXED
        for choice in product((False, True), repeat=len(keys)) if few else [(True,) * len(keys)]:
            old = {key: previous[key] for key, is_new in zip(keys, choice, strict=True) if not is_new}
            if self._matches(instance, old):
                return set(keys) - old.keys()
        return ()

    def _matches(self, instance: Instance, overrides: Mapping[str, int]) -> bool:
        digests = self._service_digests
        uses = [(digests.get(use.service, 0), use) for use in instance.uses]
        if overrides:
            uses = [(overrides.get(use.service, digest), use) for digest, use in uses]
        digest = self.digests.of_instance(instance.function, instance.vm.group, instance.millicores, uses)
        return instance.basis.removesuffix(PENDING) == digest

    def _server(self, instance: Instance, vm_type: VmType) -> Server | None:
        name, demands, hops = instance.function, self.demands, self._hops
        function = self.problem.functions[name]
        uses = [use for use in instance.uses if name in hops.get(use.service, ()) and 0 < use.share < inf]
        if not uses:
            return None
        millicores, classes = instance.millicores, [use.classes for use in uses]
        clean = self._matches(instance, {})
        if not clean:
            millicores = min(max(millicores, LEAST_MILLICORES), round(vm_type.limit * 1000))
            classes = [self._sound_classes(use) for use in uses]
        if self.problem.priorities is Priorities.PER_SERVICE:
            ranked = [
                one_class(self._ranks.setdefault(use.service, own[0].priority))
                for use, own in zip(uses, classes, strict=True)
            ]
            clean, classes = clean and ranked == classes, ranked
        portions = [
            Portion(demands[use.service], hops[use.service][name], function.cpu_per_flow, use.share, own[0][0])
            for use, own in zip(uses, classes, strict=True)
        ]
        loads = [portion.load for portion in portions]
        return Server(
            function,
            vm_type,
            portions,
            Origin(instance),
            millicores=millicores,
            load=sum(loads),
            classes=classes,
            sojourns=mean_sojourn_times(function.queueing, millicores / 1000, loads, classes),
            clean=clean,
        )

    def _sound_classes(self, use: Use) -> Classes:
        fractions = [own.fraction for own in use.classes]
        mixed = self.problem.priorities is Priorities.PER_FLOW and len(fractions) > 1
        if mixed and abs(sum(fractions) - 1) <= 1e-10 and min(fractions) > 0:
            return use.classes
        return one_class(use.classes[0].priority if use.classes else 1)


def _claim(portion: Portion) -> tuple[bool, bool, int]:
    """Who stays on an instance that all may not share: the pinned, then those that can share, then the oldest."""
    return not portion.demand.service.pinned, portion.hop.isolated, portion.demand.age


def _is_whole(demand: Demand) -> bool:
    """Whether each hop is spread over distinct servers in equal shares."""
    hop_count = len(demand.service.hops)
    if len(demand.seats) == hop_count == len({p.hop.function for p in demand.seats if p.share == 1}):
        return True
    by_function = defaultdict(list)
    for portion in demand.seats:
        by_function[portion.hop.function].append(portion)
    return len(by_function) == hop_count and all(
        len({p.server for p in own}) == len(own) and all(abs(p.share * len(own) - 1) < 1e-9 for p in own)
        for own in by_function.values()
    )
