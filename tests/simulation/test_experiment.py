from dataclasses import replace

import pytest

from flexshare.planner.model import Hop, Link, Refusal, Service
from flexshare.simulation import simulate
from tests.simulation.plans import assert_near, chain, planned, use


def lone_queue(cores):
    return planned([chain("s", 1000, "f")], [("f", "near", cores, [use("s")])])


def test_the_seed_decides_the_result():
    problem, plan = lone_queue(2)
    first, again, other = (simulate(problem, plan, visits=500, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first != other


def test_the_run_is_bounded_by_visits():
    simulation = simulate(*lone_queue(2), visits=4400)
    assert simulation.duration == pytest.approx(4.4)
    assert simulation.services["s"].visits == pytest.approx(4000, rel=0.06)


def test_most_intervals_hold_the_true_mean():
    problem, plan = lone_queue(2.5)
    estimates = [simulate(problem, plan, visits=1500, seed=seed).services["s"].simulated for seed in range(50)]
    assert sum(abs(estimate.mean - 1 / 1500) <= estimate.margin for estimate in estimates) >= 42
    assert sum(abs(estimate.mean - 1 / 1500) <= estimate.margin / 4 for estimate in estimates) <= 30


def test_a_short_run_of_a_nearly_full_queue_is_inconclusive():
    assert not simulate(*lone_queue(1.02), visits=3000).services["s"].conclusive


def test_a_function_that_no_flow_reached_leaves_no_estimate():
    service = Service("s", 1.0, (Hop("f", 1000), Hop("g", 1e-6)), (Link("f", "g", 1e-9),))
    problem, plan = planned([service], [("f", "near", 2, [use("s")]), ("g", "near", 1, [use("s")])])
    result = simulate(problem, plan, visits=1000).services["s"]
    assert result.simulated is None
    assert not result.conclusive


def test_a_refused_edit_is_simulated_as_the_version_that_runs():
    problem, plan = lone_queue(3)
    edited = replace(chain("s", 9000, "f"), previous=problem.services[0])
    plan = replace(plan, refusals={"s": Refusal("PoolExhausted", "")})
    assert_near(simulate(replace(problem, services=(edited,)), plan, visits=15_000).services["s"], 1 / 2)


def test_an_empty_plan_has_no_results():
    assert simulate(*planned([], [])).services == {}


def test_no_visits_is_an_error():
    with pytest.raises(ValueError, match="visits must be at least 1"):
        simulate(*lone_queue(2), visits=0)
