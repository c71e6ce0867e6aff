from random import Random

import pytest

from flexshare.api.service import ServiceSpec
from flexshare.decision.graph import InvalidGraphError, solve_graph
from tests.judge import visits_of
from tests.resources import link, service


def visits(*functions, **spec):
    return solve_graph(ServiceSpec.model_validate(service("s", *functions, **spec)["spec"])).visits


def test_a_loop_repeats_its_functions():
    links = [link("a", "b"), link("b", "a", 0.5), link("b", "c", 3)]
    assert visits("a", "b", "c", links=links) == pytest.approx({"a": 2, "b": 2, "c": 6})


def test_an_explicit_rate_changes_that_function_alone():
    assert visits("a", {"name": "b", "arrivalRate": 1}, "c", rate=4) == {"a": 1, "b": 0.25, "c": 1}


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([link("a", "b"), link("b", "c"), link("c", "b")], "the loop through 'b', 'c' never drains"),
        ([link("a", "b"), link("b", "c", 4), link("c", "b", 0.3)], "the loop through 'b', 'c' never drains"),
        ([link("a", "a", 0.5), link("a", "a", 0.5), link("a", "b"), link("b", "c")], "the loop through 'a' never"),
        ([link("a", "b")], r"spec.functions\[2\]: no flow reaches 'c'"),
        ([link("a", "b", 0), link("b", "c")], r"spec.functions\[1\]: no flow reaches 'b'"),
        ([link("a", "b", 1e6), link("b", "c", 1e6)], r"spec.functions\[2\]: 'c' gets 1e\+12 visits"),
    ],
)
def test_invalid_graphs(links, message):
    with pytest.raises(InvalidGraphError, match=message):
        visits("a", "b", "c", links=links)


@pytest.mark.parametrize("seed", range(20))
def test_visits_match_following_a_flow(seed):
    random, names = Random(seed), "abcdef"
    links = [link(random.choice(names[:i]), name, random.uniform(0.2, 1.3)) for i, name in enumerate(names) if i]
    links += [link(*random.choices(names, k=2), 0.05) for _ in range(3)]
    assert visits(*names, links=links) == pytest.approx(visits_of(service("s", *names, links=links)["spec"]))
