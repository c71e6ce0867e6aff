"""The neighbourhood of the local search: other ways to lay out the portions of one server."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil

from flexshare.planner.admission import RANK_STEP
from flexshare.planner.alone import MAX_SPLIT, VmType
from flexshare.planner.layout import Demand, Draft, Layout, Portion, Server, servers_of

WIDE_SPLIT = 8


@dataclass(frozen=True, slots=True)
class Step:
    reason: str
    old: Sequence[Server]
    drafts: Sequence[Draft]

    def outline(self) -> Hashable:
        """Equal for steps that differ only in which of several like servers they take."""
        return tuple(
            frozenset(
                (d.function.name, d.vm_type.name, frozenset((p.demand.age, p.share, p.rank) for p in d.portions))
                for d in side
            )
            for side in (self.old, self.drafts)
        )

    def shifted(self) -> list[Portion]:
        """The portions whose running traffic would go to another VM."""
        stays = {(p.demand, draft.origin, p.share) for draft in self.drafts if draft.origin for p in draft.portions}
        return [p for server in self.old for p in server.running() if (p.demand, server.origin, p.share) not in stays]


class Neighbourhood:
    """Steps that involve `server` and at most `reach` other servers of its function, those with most room."""

    def __init__(self, layout: Layout, server: Server, reach: int) -> None:
        self.layout, self.server = layout, server
        self.types = [vm_type for vm_type in layout.types if layout.stock[vm_type.name] > 0]
        peers = () if server.portions[0].hop.isolated else layout.servers[server.function.name]
        sharing = [peer for peer in peers if peer is not server and not peer.portions[0].hop.isolated]
        self.roomiest = sorted(sharing, key=lambda peer: -peer.room)[:reach]
        self.lightest = sorted(sharing, key=lambda peer: peer.load)[:reach]

    def fewer_or_cheaper_vms(self) -> Iterator[Step]:
        server = self.server
        for vm_type in self._types_for(server.load):
            if vm_type != server.vm_type:
                yield Step("ChangeGroup", [server], [server.holding(server.portions, vm_type)])
        for peer in self.lightest:
            for vm_type in self._types_for(server.load + peer.load):
                # The instance with the pinned traffic, or with more of it, keeps its VM.
                host = max((server, peer), key=lambda s: (s.vm_type == vm_type, _attachment(s)))
                yield Step("Merge", [server, peer], [host.holding([*server.portions, *peer.portions], vm_type)])
        for smaller in [None, *(t for t in self.types if t.fixed_cost < server.vm_type.fixed_cost)][:4]:
            for tightly in (True, False):
                if step := self._shed(smaller, tightly):
                    yield step
        yield from self._resplits()

    def other_sharing(self) -> Iterator[Step]:
        server = self.server
        for portion in server.portions:
            rest = [other for other in server.portions if other is not portion]
            for vm_type in self._types_for(portion.load) if rest else ():
                yield Step("Move", [server], [server.holding(rest), Draft(server.function, vm_type, [portion])])
            for peer in self.roomiest:
                if rest:
                    yield Step("Move", [server, peer], [server.holding(rest), peer.holding([*peer.portions, portion])])
                for other in peer.portions if rest or len(peer.portions) > 1 else ():
                    kept = [own for own in peer.portions if own is not other]
                    yield Step("Swap", [server, peer], [server.holding([*rest, other]), peer.holding([*kept, portion])])

    def _types_for(self, load: float) -> list[VmType]:
        """The cheapest few that are stable at this load. The dearer ones matter when the others run out."""
        stable = [vm_type for vm_type in self.types if load < vm_type.limit]
        return sorted(stable, key=lambda t: (self.layout.free[t.name] < 0, t.fixed_cost + t.cpu_cost * load))[:4]

    def _shed(self, smaller: VmType | None, tightly: bool) -> Step | None:
        """Hands portions to the peers until none is left, or until a `smaller` VM holds the rest.

        `tightly` fills each peer to its limit and leaves its headroom alone. Otherwise the headroom is spent evenly.
        """
        server = self.server
        rooms = {peer: peer.room if tightly else peer.vm_type.limit - peer.load for peer in self.roomiest}
        excess = server.millicores / 1000 - smaller.limit if smaller else server.load
        if not 0 < excess < sum(rooms.values()):
            return None
        guests: dict[Server, list[Portion]] = {}
        kept = []
        for portion in sorted(server.portions, key=lambda p: -p.load):
            hosts = [peer for peer, room in rooms.items() if room > portion.load and not _serves(peer, portion.demand)]
            if not hosts or (smaller and excess <= 0):
                kept.append(portion)
                continue
            host = (min if tightly else max)(hosts, key=rooms.__getitem__)
            guests.setdefault(host, []).append(portion)
            rooms[host] -= portion.load
            excess -= portion.load
        if not guests or bool(kept) != bool(smaller):
            return None
        drafts = [host.holding([*host.portions, *own]) for host, own in guests.items()]
        if smaller:
            return Step("ChangeGroup", [server, *guests], [server.holding(kept, smaller), *drafts])
        return Step("Merge", [server, *guests], drafts)

    def _resplits(self) -> Iterator[Step]:
        """Takes a hop off this server: onto its other servers, onto those and two more, or onto far fewer."""
        server = self.server
        for portion in server.portions:
            if portion.share == 1 and len(server.portions) > 1:
                continue
            demand = portion.demand
            seats = [own.server for own in demand.seats if own.hop is portion.hop]
            # The servers of a wide split are alike, so one speaks for all.
            if len(seats) != round(1 / portion.share) or (len(seats) > WIDE_SPLIT and server is not seats[-1]):
                continue
            others = sorted((seat for seat in seats if seat is not server), key=lambda seat: -len(seat.portions))
            choices = [others]
            more = [peer for peer in self.roomiest if not _serves(peer, demand)][:2]
            if len(more) == 2 and len(server.portions) == 1 and len(seats) < MAX_SPLIT:
                choices.append(others + more)
            if len(others) > 1:
                headroom = server.millicores / 1000 - server.load
                enough = ceil(portion.load * len(seats) / max(server.vm_type.limit - headroom, portion.load))
                choices += [others[:enough]] * (enough < len(others))
            yield from (_resplit(portion, seats, hosts) for hosts in choices if hosts)


def rerankings(demand: Demand) -> Iterator[Step]:
    """Under PerService: the service one band of priority up, and one down."""
    servers, rank = servers_of([demand]), next(iter(demand.seats)).rank
    for other in (rank + RANK_STEP, rank - RANK_STEP):
        if other > 0:
            yield Step("Rerank", servers, [reranked(server, {demand: other}) for server in servers])


def reranked(draft: Draft, ranks: dict[Demand, int]) -> Draft:
    cpu_per_flow = draft.function.cpu_per_flow
    return draft.holding(
        [
            Portion(p.demand, p.hop, cpu_per_flow, p.share, rank)
            if (rank := ranks.get(p.demand, p.rank)) != p.rank
            else p
            for p in draft.portions
        ]
    )


def _resplit(portion: Portion, seats: Sequence[Server], hosts: Sequence[Server]) -> Step:
    """The portion's hop in equal shares on `hosts`, in place of `seats`."""
    old, chosen, drafts = list(dict.fromkeys([*seats, *hosts])), set(hosts), []
    for server in old:
        portions = [other for other in server.portions if other.demand is not portion.demand]
        if server in chosen:
            cpu_per_flow = server.function.cpu_per_flow
            portions.append(Portion(portion.demand, portion.hop, cpu_per_flow, 1 / len(hosts), portion.rank))
        drafts += [server.holding(portions)] if portions else []
    return Step("Resplit", old, drafts)


def _serves(server: Server, demand: Demand) -> bool:
    return any(seat[0] is server for seat in demand.seats.values())


def _attachment(server: Server) -> tuple[bool, float, bool]:
    running = server.running()
    pinned = any(portion.demand.service.pinned for portion in running)
    return pinned, sum(portion.load for portion in running), server.origin is not None
