"""Networks of FIFO queues have a product form, so M/M/1 at each instance gives their exact means."""

import pytest

from flexshare.planner.model import Hop, Link, Queueing, Service
from flexshare.simulation import simulate
from tests.simulation.plans import assert_near, chain, planned, use


def run(service, cores, arrival_rates=None):
    instances = [(hop.function, "near", size, [use("s")]) for hop, size in zip(service.hops, cores, strict=True)]
    problem, plan = planned([service], instances, Queueing.FIFO)
    return simulate(problem, plan, visits=30_000, arrival_rates=arrival_rates).services["s"]


def test_repeated_calls_each_count():
    service = Service("s", 1.0, (Hop("f", 1000), Hop("g", 2500, 2.5)), (Link("f", "g", 2.5),))
    assert_near(run(service, (3, 7.5)), 1 / 2 + 2.5 / 5)


def test_a_loop_back_to_the_entry_raises_its_rate():
    service = Service("s", 1.0, (Hop("f", 2000, 2), Hop("g", 2000, 2)), (Link("f", "g", 2), Link("g", "f", 1)))
    assert_near(run(service, (6, 7)), 2 / 4 + 2 / 5)


@pytest.mark.parametrize("weight", [1.0, 0.25], ids=["EveryFunction", "AverageFlow"])
def test_a_branch_counts_by_its_weight(weight):
    service = Service("s", 1.0, (Hop("f", 2000), Hop("g", 500, weight)), (Link("f", "g", 0.25),))
    assert_near(run(service, (5, 1.5)), 1 / 3 + weight / 1)


@pytest.mark.parametrize("own_rate", [400, 2000], ids=["lower", "higher"])
@pytest.mark.parametrize("position", [0, 1], ids=["entry", "middle"])
def test_a_rate_of_its_own_changes_that_function_alone(position, own_rate):
    rates = [own_rate if index == position else 1000 for index in range(3)]
    hops = tuple(Hop(name, rate, max(1, rate / 1000)) for name, rate in zip("fgh", rates, strict=True))
    service = Service("s", 1.0, hops, (Link("f", "g", rates[0] / 1000), Link("g", "h", rates[1] / 1000)))
    cores = [rate / 1000 + 2 for rate in rates]
    assert_near(run(service, cores, {"s": 1000}), sum(hop.weight / 2 for hop in hops))


def test_shares_divide_flows_and_network_delays():
    instances = [
        ("f", "near", 5, [use("s")]),
        ("g", "near", 3.5, [use("s", share=0.75)]),
        ("g", "far", 1.5, [use("s", share=0.25)]),
    ]
    delays = {("far", "near"): 2e-3}
    problem, plan = planned([chain("s", 2000, "f", "g")], instances, default_delay=1e-4, delays=delays)

    result = simulate(problem, plan, visits=30_000).services["s"]

    assert_near(result, 1 / 3 + 0.75 * (0.1 + 1 / 2) + 0.25 * (2 + 1 / 1))
