import pytest

from flexshare.planner.model import Queueing
from flexshare.simulation import simulate
from tests.simulation.plans import assert_near, chain, planned, use

# Three services of 1,000 flows a second on 5 cores: μ = 5 and λ = 1 in flows a millisecond.
SOJOURNS = {
    "preemptive": (Queueing.PREEMPTIVE, (2, 1, 0), (5 / (5 * 4), 5 / (4 * 3), 5 / (3 * 2))),
    "preemptive with a tie": (Queueing.PREEMPTIVE, (1, 1, 0), (1 / 3, 1 / 3, 5 / (3 * 2))),
    "non-preemptive": (Queueing.NON_PREEMPTIVE, (2, 1, 0), (0.2 + 3 / 20, 0.2 + 3 / 12, 0.2 + 3 / 6)),
    "FIFO ignores priorities": (Queueing.FIFO, (2, 1, 0), (0.5, 0.5, 0.5)),
}


@pytest.mark.parametrize(("queueing", "priorities", "expected"), SOJOURNS.values(), ids=SOJOURNS)
def test_one_queue_follows_its_formula(queueing, priorities, expected):
    uses = [use(key, [(priority, 1.0)]) for key, priority in zip("abc", priorities, strict=True)]
    problem, plan = planned([chain(key, 1000, "f") for key in "abc"], [("f", "near", 5, uses)], queueing)

    results = simulate(problem, plan, visits=60_000).services

    for key, milliseconds in zip("abc", expected, strict=True):
        assert results[key].predicted == pytest.approx(milliseconds / 1000)
        assert_near(results[key], milliseconds)


@pytest.mark.parametrize(
    ("queueing", "levels"),
    [
        (Queueing.PREEMPTIVE, (5 / (5 * 3.5), 5 / (3.5 * 2.5), 5 / (2.5 * 2))),
        (Queueing.NON_PREEMPTIVE, (0.2 + 3 / (5 * 3.5), 0.2 + 3 / (3.5 * 2.5), 0.2 + 3 / (2.5 * 2))),
    ],
)
def test_each_flow_draws_its_class(queueing, levels):
    uses = [use("split", [(2, 0.75), (0, 0.25)]), use("between", [(1, 1.0)])]
    services = [chain("split", 2000, "f"), chain("between", 1000, "f")]
    problem, plan = planned(services, [("f", "near", 5, uses)], queueing)

    results = simulate(problem, plan, visits=60_000).services

    for key, milliseconds in {"split": 0.75 * levels[0] + 0.25 * levels[2], "between": levels[1]}.items():
        assert results[key].predicted == pytest.approx(milliseconds / 1000)
        assert_near(results[key], milliseconds)
