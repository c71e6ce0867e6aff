import pytest

from benchmarks.paper_scenarios import example, multiplied
from benchmarks.paper_strategies import optimized, published
from flexshare.planner.model import Priorities


@pytest.mark.parametrize(("name", "multiplier"), [("5g-chains", 2), ("online-boutique", 1.8)])
def test_optimized_is_no_worse_where_splitting_a_service_is_tempting(name, multiplier):
    problem = multiplied(example(name), multiplier)
    theirs, ours = (plan(problem, Priorities.PER_SERVICE).plan for plan in (published, optimized))
    assert not theirs.refusals
    assert not ours.refusals
    assert ours.cost.total <= theirs.cost.total * (1 + 1e-4)
