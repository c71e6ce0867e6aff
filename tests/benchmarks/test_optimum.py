from dataclasses import replace

import pytest
from scipy.optimize import brentq

from benchmarks.optimum import optimal_plan, optimum
from benchmarks.paper_strategies import published, weak_orders
from benchmarks.paper_theorem import competitive_bound
from flexshare.planner.model import Priorities, Queueing
from tests.planner.published.problems import problem, service

# Both at 1 flow a millisecond, with targets of 0.5 and 1 ms.
PAIR = service("a", 1, 0.5), service("b", 1, 1)


@pytest.mark.parametrize(
    ("priorities", "queueing", "cores"),
    [
        # The lax service goes last, where μ / ((μ − 1)(μ − 2)) = 1.
        (Priorities.PER_VNF, Queueing.PREEMPTIVE, 2 + 2**0.5),
        # Only the mean of both binds: 1 / (μ − 2) = 0.75.
        (Priorities.PER_FLOW, Queueing.PREEMPTIVE, 2 + 4 / 3),
        (Priorities.PER_FLOW, Queueing.FIFO, 4),
        (Priorities.PER_VNF, Queueing.NON_PREEMPTIVE, brentq(lambda c: 1 / c + 2 / (c * (c - 1)) - 0.5, 2, 9)),
    ],
)
def test_the_optimum_of_one_shared_queue(priorities, queueing, cores):
    found = optimal_plan(problem(*PAIR, priorities=priorities, queueing=queueing))
    assert found.cost == pytest.approx(8 + 0.5 * cores, rel=1e-3)
    assert found.vms == {"f": 1}


def test_an_isolated_service_takes_its_own_vm():
    assert optimum(problem(PAIR[0], service("b", 1, 1, isolated=True))) == pytest.approx(16 + 0.5 * (3 + 2), rel=1e-3)


def test_cases_without_a_known_optimum_are_errors():
    with pytest.raises(ValueError, match="no plan runs every service"):
        optimum(problem(service("a", 4, 0.5)))
    with pytest.raises(ValueError, match="known for PerVNF and PerFlow"):
        optimum(replace(problem(*PAIR), priorities=Priorities.PER_SERVICE))


def test_brute_force_tries_every_weak_order_and_finds_the_best():
    assert [len(list(weak_orders(count))) for count in (1, 2, 3, 4)] == [1, 3, 13, 75]
    (instance,) = published(problem(*PAIR), Priorities.PER_VNF, brute=True).plan.instances
    assert instance.millicores == pytest.approx(1000 * (2 + 2**0.5), abs=3)


def test_theorem_2s_bound():
    # C = 100 and d = 0.25 give θ = 20.
    assert competitive_bound(100, 0.25) == pytest.approx(2.5)
