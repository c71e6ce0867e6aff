"""A seeded life of a PoP: arrivals, edits, departures, lost VMs, and crashes that leave half a plan behind."""

from dataclasses import replace
from random import Random

from benchmarks.cases import varied_case, varied_service
from flexshare.planner.model import Consolidation, Priorities, TrafficClass, Use, Vm
from tests.planner.judge import applied, assert_at_rest, sound_plan


def arrive(random, problem):
    service = varied_service(random, f"t0/n{random.getrandbits(32)}", list(problem.functions))
    return replace(problem, services=(*problem.services, service))


def depart(random, problem):
    return replace(problem, services=tuple(s for s in problem.services if random.random() > 0.15))


def edit(random, problem):
    def edited(service):
        factor = random.choice([0.5, 1.2, 3, 40])
        if random.random() < 0.3:
            return replace(varied_service(random, service.key, list(problem.functions)), previous=service.previous)
        if random.random() < 0.5:
            return replace(service, max_delay=service.max_delay / factor)
        return replace(service, hops=tuple(replace(hop, rate=hop.rate * factor) for hop in service.hops))

    return replace(problem, services=tuple(edited(s) if random.random() < 0.2 else s for s in problem.services))


def add_vms(random, problem):
    groups = tuple(replace(group, count=group.count + random.randint(0, 3)) for group in problem.pool.groups)
    return replace(problem, pool=replace(problem.pool, groups=groups, unavailable=frozenset()))


def lose_vms(random, problem):
    lost = frozenset(instance.vm for instance in problem.running if random.random() < 0.2)
    groups = tuple(replace(group, count=max(0, group.count - random.randint(0, 1))) for group in problem.pool.groups)
    return replace(problem, pool=replace(problem.pool, groups=groups, unavailable=lost))


def slow_a_function(random, problem):
    function = random.choice(list(problem.functions.values()))
    slower = replace(function, cpu_per_flow=function.cpu_per_flow * random.choice([0.7, 1.1, 2]))
    return replace(problem, functions={**problem.functions, function.name: slower})


def switch_priorities(random, problem):
    return replace(problem, priorities=random.choice(list(Priorities)))


def crash(random, problem):
    """Some instances of the next plan were written, and some of the old ones are still there."""
    following = sound_plan(edit(random, arrive(random, depart(random, problem))))
    return replace(problem, running=tuple(i for i in (*problem.running, *following.instances) if random.random() < 0.7))


def tamper(random, problem):
    def tampered(instance):
        first, *rest = instance.uses
        changes = [
            {"millicores": random.choice([-5, 0, instance.millicores // 2, 10**7])},
            {"vm": random.choice([Vm("gone", 0), Vm(instance.vm.group, 10**6), problem.running[0].vm])},
            {"function": random.choice(["gone", *problem.functions])},
            {"basis": ""},
            {"uses": ()},
            {"uses": (first, first, *rest)},
            {"uses": (*instance.uses, Use("gone/gone", 1.0, ()), *problem.running[0].uses)},
            {"uses": (replace(first, share=random.choice([0.0, 0.3, 7.0, -1.0, float("nan")])), *rest)},
            {
                "uses": (
                    replace(first, classes=random.choice([(), (TrafficClass(-3, 0.4), TrafficClass(9, 0.4))])),
                    *rest,
                )
            },
        ]
        return replace(instance, **random.choice(changes))

    return replace(problem, running=tuple(tampered(i) if random.random() < 0.25 else i for i in problem.running))


HARMLESS = (arrive, arrive, depart, edit, edit, add_vms)
HARMFUL = (lose_vms, slow_a_function, switch_priorities, crash, tamper)


def live(seed, size, events):
    random, problem = Random(seed), varied_case(seed, size)
    limits = Consolidation(random.choice([0, 0, 2]), random.choice([None, None, 0, 1]), random.choice([0, 0.1]))
    problem = replace(problem, consolidation=limits)
    problem = applied(problem, sound_plan(problem))
    for _ in range(events):
        event = random.choice(HARMLESS + HARMFUL)
        problem = event(random, problem)
        result = sound_plan(problem)
        if event in HARMLESS:
            assert {s.key for s in problem.services if s.previous} <= result.outcomes.keys()
            pinned = {
                s.key for s in problem.services if s.pinned and s == replace(s.previous or s, previous=s.previous)
            }
            assert not any(pinned.intersection(move.services) for move in result.moves)
        savings = [m.saving for m in result.moves if m.reason not in ("MakeRoom", "VmUnavailable", "Repair", "Edit")]
        assert all(saving >= limits.min_saving - 1e-6 for saving in savings)
        assert limits.max_moves is None or len(savings) <= limits.max_moves
        if result.settled or limits.max_moves == 0:
            assert_at_rest(problem, result)
        problem = applied(problem, result)
