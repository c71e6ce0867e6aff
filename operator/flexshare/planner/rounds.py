"""One round of the Optimized strategy: repair what runs, apply edits, admit what waits, and improve."""

from collections.abc import Callable, Sequence

from flexshare.planner import refusals
from flexshare.planner.admission import Admission
from flexshare.planner.layout import Demand, servers_of
from flexshare.planner.model import Problem, Refusal, Service
from flexshare.planner.moves import MoveLog
from flexshare.planner.running import Running
from flexshare.planner.search import Search
from flexshare.planner.sizing import Region, shrink, unseat
from flexshare.planner.survey import Survey
from flexshare.planner.tenancy import Tenants

# Refusals are worked out again for every plan, so each round spends its effort on the oldest of them.
MOST_FAILED_REPACKINGS, MOST_CAREFUL_REFUSALS, MOST_FAILED_EVICTIONS = 2, 12, 8
ADMISSION_PROGRESS = 0.6


class Round:
    def __init__(self, problem: Problem, log: MoveLog, movable: bool = False) -> None:
        self.problem, self.log = problem, log
        self.running = Running.read(Survey(problem), movable)
        self.layout, self.search = self.running.layout, Search(self.running.layout, log)
        # The services that are in the layout, in the version that is.
        self.admitted = dict(self.running.demands)
        self.refusals: dict[str, Refusal] = {}
        self._failed_repackings = self._failed_evictions = self._crowded_out = 0
        # With no `previous` to go by, these may be the cause of a repair, and so have the least claim on a VM.
        self._suspects = self.running.maybe_edited()

    def run(self, tick: Callable[[float], None]) -> None:
        pending = self.running.pending()
        self._repair()
        tenants = Tenants(self.problem, (demand.service for demand in self.admitted.values()))
        # Edits of services that run, then services that lost their place, then those that wait.
        queue = sorted(
            (
                Demand(service, age)
                for age, service in enumerate(self.problem.services)
                if service.key not in self.admitted or self.admitted[service.key].service is not service
            ),
            key=lambda d: (d.service.key not in self.admitted, d.service.key not in self.running.demands),
        )
        for number, demand in enumerate(queue):
            if refusal := tenants.refusal(demand.service) or self._admit(demand):
                self.refusals[demand.service.key] = refusal
            else:
                self.admitted[demand.service.key] = demand
                tenants.admit(demand.service)
            self.layout.commit()
            tick(ADMISSION_PROGRESS * (number + 1) / len(queue))
        if pending or self.layout.changed():
            self.search.improve(pending, lambda part: tick(ADMISSION_PROGRESS + (1 - ADMISSION_PROGRESS) * part))

    def _admit(self, demand: Demand) -> Refusal | None:
        """Seats a service in place of its running version, if it has one, or changes nothing and says why."""
        if unknown := self._unknown_functions(demand.service):
            return refusals.unknown_functions(unknown)
        if not demand.service.hops:
            return None
        layout, checkpoint = self.layout, self.layout.checkpoint()
        if running := self.admitted.get(demand.service.key):
            unseat(layout, [running])
            demand.former_sojourns = running.former_sojourns
        admission, careful = Admission(layout, demand), bool(running) or self._crowded_out < MOST_CAREFUL_REFUSALS
        if (careful or not admission.is_hopeless()) and self._seat(admission):
            return None
        refusal = admission.refusal(with_sharing=careful)
        layout.roll_back(checkpoint)
        self._crowded_out += admission.alone is not None
        return refusal

    def _seat(self, admission: Admission) -> bool:
        if admission.seat_at_home() or admission.seat():
            return True
        if self._failed_repackings >= MOST_FAILED_REPACKINGS or self._crowded_out >= MOST_CAREFUL_REFUSALS:
            return False
        checkpoints = self.layout.checkpoint(), self.log.checkpoint()
        if admission.seat_on_overdraft():
            work = self.layout.work
            if self.search.make_room():
                return True
            self._failed_repackings += self.layout.work > work
        self._roll_back(checkpoints)
        return False

    def _repair(self) -> None:
        """Afterwards every service in `admitted` is whole and on time."""
        layout, misplaced = self.layout, self.running.misplaced()
        late = self.running.late()
        if late and not misplaced and self._resize(late):
            late = []
        displaced = sorted({*misplaced, *late}, key=self._seniority)
        unseat(layout, displaced)
        changed = layout.changed()
        layout.replace(changed, [shrink(layout, server, range(len(server.portions))) for server in changed])
        for demand in displaced:
            del self.admitted[demand.service.key]
        homeless = []
        for demand in displaced:
            if self._unknown_functions(demand.service):
                continue
            if Admission(layout, demand).seat_at_home():
                self.admitted[demand.service.key] = demand
            else:
                homeless.append(demand)
        homeless.sort(key=lambda demand: demand.age)
        while homeless:
            homeless = sorted(homeless[1:] + self._rehouse(homeless[0]), key=lambda demand: demand.age)
            layout.commit()

    def _resize(self, late: Sequence[Demand]) -> bool:
        old = servers_of(late)
        old += self.layout.neighbours(old, len(old), changed_only=False) if self.search.thorough else []
        region = Region(self.layout, old, old)
        if servers := region.fit(region.current_budgets()) or region.optimise(None, 40):
            self.layout.replace(old, servers)
        return bool(servers)

    def _rehouse(self, demand: Demand) -> list[Demand]:
        """Seats a service that lost its place, if need be in that of younger ones, which it returns."""
        admission = Admission(self.layout, demand)
        if not (self.layout.hurried and admission.is_hopeless()) and self._seat(admission):
            self.admitted[demand.service.key] = demand
            return []
        if admission.alone is None or demand in self._suspects or self._failed_evictions >= MOST_FAILED_EVICTIONS:
            return []
        younger = [d for d in self.admitted.values() if d.age > demand.age and not d.service.pinned]
        younger.sort(key=lambda other: -other.age)
        checkpoint, count = self.layout.checkpoint(), 0
        while count < len(younger):
            more = younger[count : count + 1 + count // 4]
            unseat(self.layout, more)
            count += len(more)
            if not (self.layout.hurried and admission.is_hopeless()) and admission.seat():
                self.admitted[demand.service.key] = demand
                return [self.admitted.pop(other.service.key) for other in younger[:count]]
        self.layout.roll_back(checkpoint)
        self._failed_evictions += bool(younger)
        return []

    def _seniority(self, demand: Demand) -> tuple[bool, bool, int]:
        """Who has first claim on the VMs where several ran."""
        return demand in self._suspects, not demand.service.pinned, demand.age

    def _unknown_functions(self, service: Service) -> list[str]:
        return [hop.function for hop in service.hops if hop.function not in self.problem.functions]

    def _roll_back(self, checkpoints: tuple[int, int]) -> None:
        self.layout.roll_back(checkpoints[0])
        self.log.roll_back(checkpoints[1])
