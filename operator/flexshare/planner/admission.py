"""Finds a service a place, trying ever more ways to split it, and says why when there is none."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import log2

from flexshare.planner import refusals
from flexshare.planner.alone import TINY, Alone, Loner, Split, stocked_types
from flexshare.planner.layout import Demand, Layout
from flexshare.planner.matching import Guide, Matching, Reach
from flexshare.planner.model import Priorities, Refusal

# Under PerService a new service's priority follows its urgency, in bands this wide, so no other has to be renumbered.
RANK_STEP = 4
MOST_GROUPS_TRIED = 4
MOST_EXTRA_WAYS = 3


class Admission:
    """One service, not in the layout, and the ways to get it in. Each way changes nothing when it fails."""

    def __init__(self, layout: Layout, demand: Demand) -> None:
        self.layout, self.demand = layout, demand
        self.loner = Loner(demand.service, layout.problem.functions, layout.problem.pool)

    @cached_property
    def alone(self) -> Alone | None:
        """Its cheapest layout by itself, on groups that have VMs if that can meet its target."""
        return self.loner.cheapest(stocked_types(self.layout.problem.pool)) or self.loner.cheapest(self.layout.types)

    def seat_at_home(self) -> bool:
        """On the VMs where it ran, and no others."""
        guide = self._home_guide()
        return guide is not None and Matching(self.layout, self.demand, guide, Reach.HOME).seat()

    def seat(self) -> bool:
        """Anywhere in the pool, with as much as possible left where it ran."""
        if self.alone is None:
            return False
        if any(self._seat_split(guide) for guide in self._guides(self.alone)):
            return True
        # These make a refusal's advice come true, since it is worked out from the same layouts.
        checkpoint = self.layout.checkpoint()
        if self.seat_on_overdraft() and not self.layout.overdraft():
            return True
        self.layout.roll_back(checkpoint)
        fastest = self.loner.fastest(self.layout.types, self.layout.free)[1]
        return any(
            Matching(self.layout, self.demand, self._guide(alone), Reach.FREE).seat_alone()
            for alone in (self.alone, fastest and self.loner.size(fastest))
            if alone
        )

    def seat_on_overdraft(self) -> bool:
        """With the fewest new VMs, whether or not the pool has them."""
        if self.alone is None:
            return False
        matching = Matching(self.layout, self.demand, self._guide(self.alone), Reach.OVERDRAFT)
        return matching.seat() or matching.seat_alone()

    def is_hopeless(self) -> bool:
        """A quick test: more of its hops lack an instance with room than there are VMs free."""
        servers, hops = self.layout.servers, self.demand.service.hops
        homeless = sum(
            all(server.room < load for server in servers[hop.function])
            for hop, load in zip(hops, self.loner.loads, strict=True)
        )
        return homeless > sum(self.layout.free[vm_type.name] for vm_type in self.layout.types)

    def refusal(self, with_sharing: bool) -> Refusal:
        """Counting the VMs that are missing `with_sharing` is closer, and slower."""
        layout = self.layout
        if self.alone is None:
            return refusals.out_of_reach(self.loner, layout.types, layout.free, layout.stock)
        needed = Counter[str]()
        for vm_type, ways in self.alone.splits:
            needed[vm_type.name] += ways
        missing = needed - Counter(layout.free)
        checkpoint = layout.checkpoint()
        if with_sharing and self.seat_on_overdraft():
            missing = Counter({group: -count for group, count in layout.free.items() if count < 0})
        layout.roll_back(checkpoint)
        return refusals.pool_exhausted(self.loner, missing, layout.types, layout.free)

    def _seat_split(self, guide: Guide) -> bool:
        """Splits further the hops that no instance has room for, so that they may fit the gaps in several."""
        for _ in range(1 + MOST_EXTRA_WAYS):
            matching = Matching(self.layout, self.demand, guide, Reach.FREE)
            if matching.seat():
                return True
            hops, splits = self.demand.service.hops, list(guide.splits)
            for hop in matching.stranded:
                if not hops[hop].isolated and len(self.layout.servers[hops[hop].function]) > splits[hop].ways:
                    splits[hop] = Split(splits[hop].vm_type, splits[hop].ways + 1)
            if splits == list(guide.splits):
                break
            guide = guide._replace(splits=splits)
        return False

    def _guides(self, alone: Alone) -> Iterator[Guide]:
        if home := self._home_guide():
            yield home
        first = self._guide(alone)
        yield first
        free = sorted((t for t in self.layout.types if self.layout.free[t.name] > 0), key=lambda t: -t.limit)
        for vm_type in free[:MOST_GROUPS_TRIED]:
            if (other := self.loner.cheapest([vm_type])) and other.splits != alone.splits:
                yield self._guide(other)
        if self.layout.problem.priorities is Priorities.PER_SERVICE:
            yield from (first._replace(rank=max(1, first.rank + step)) for step in (RANK_STEP, -RANK_STEP))

    def _guide(self, alone: Alone) -> Guide:
        sizes = zip(alone.cpus, self.loner.loads, alone.splits, strict=True)
        budgets = [1 / max(cpu - load / split.ways, TINY) for cpu, load, split in sizes]
        # Bands of budget a factor of 4 apart: with finer ones the lowest level is often too thin to be served well.
        band = round(log2(sum(self.loner.works) / max(self.demand.service.max_delay, TINY)) / 2)
        return Guide(alone.splits, budgets, RANK_STEP * min(max(10 + band, 1), 20))

    def _home_guide(self) -> Guide | None:
        """The service as it ran: its splits, groups and priority, where it still has a VM for a hop."""
        layout, key = self.layout, self.demand.service.key
        if key not in layout.ran or self.alone is None:
            return None
        types = {vm_type.name: vm_type for vm_type in layout.types}
        splits, guide = list(self.alone.splits), self._guide(self.alone)
        rank = guide.rank
        for number, hop in enumerate(self.demand.service.hops):
            if homes := [origin for origin in layout.origins[hop.function] if key in origin.shares]:
                ways = _ways_at_home([origin.shares[key] for origin in homes])
                vm_type = types[homes[0].instance.vm.group]
                if self.loner.least_ways(number, vm_type) <= ways:
                    splits[number] = Split(vm_type, ways)
                uses = homes[0].instance.uses
                rank = next((use.classes[0].priority for use in uses if use.service == key and use.classes), rank)
        sized = self.loner.size(splits)
        guide = self._guide(sized) if sized else guide
        return Guide(guide.splits, self._former_budgets(sized or self.alone) or guide.budgets, rank)

    def _former_budgets(self, alone: Alone) -> list[float]:
        """The sojourns that its old servers had room for, and what is left for hops that lost theirs. Empty if late."""
        former, service = self.demand.former_sojourns or {}, self.demand.service
        works = dict(zip((hop.function for hop in service.hops), self.loner.works, strict=True))
        left = service.max_delay - alone.network_delay - sum(w * former.get(name, 0.0) for name, w in works.items())
        lost = sum(work for name, work in works.items() if name not in former)
        if not former or left <= (0 if lost else -1e-6 * service.max_delay):
            return []
        return [former.get(name) or left / lost for name in works]


def _ways_at_home(shares: Sequence[float]) -> int:
    """A crash in the middle of a move leaves more uses than the shares call for."""
    largest = max(shares)
    return len(shares) if not 1 / len(shares) < largest < 2 else max(1, round(1 / largest))
