import pytest

from flexshare.api.service import AutoscaleSpec
from flexshare.decision.autoscale import LoadHistory

SPEC = AutoscaleSpec.model_validate({"minRate": 10, "maxRate": 1000, "headroom": 0.2})


def follow(rates, start):
    """One measurement every 10 s, with 30 s to wait before a fall."""
    history, planned = LoadHistory(), [start]
    for step, rate in enumerate(rates):
        history.add(10 * step, rate, 30)
        planned.append(history.desired_rate(SPEC, planned[-1], 30))
    return planned[1:]


@pytest.mark.parametrize(
    ("rates", "planned"),
    [
        pytest.param([100, 200, 5000], [120, 240, 1000], id="rises at once, up to the greatest rate"),
        pytest.param([100, 50, 50, 50, 50], [120, 120, 120, 120, 60], id="falls after the window"),
        pytest.param([50, 50, 100, 50, 50, 50, 50], [120] * 6 + [60], id="a spike puts off the fall"),
        pytest.param([0] * 4, [120, 120, 120, 10], id="falls no further than the least rate"),
        pytest.param([100, 102, 97, 103, 96, 98, 97, 96], [120] * 8, id="ignores noise"),
    ],
)
def test_the_planned_rate(rates, planned):
    assert follow(rates, 120) == planned
