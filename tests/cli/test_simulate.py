import json

import pytest

from tests.cli.samples import SITE, function, row, run, service

# 1,000 flows a second and a target of 1 ms take 2 cores.
HALF_BUSY = SITE + service(target="1ms")


def simulate(text, *options):
    return run("simulate", "-f", "-", "--visits", 10_000, *options, stdin=text)


def test_json_sets_the_simulated_delay_beside_the_prediction():
    result = simulate(HALF_BUSY, "-o", "json")
    (web,) = json.loads(result.stdout)["services"]
    low, high = web["intervalSeconds"]
    assert result.exit_code == 0
    assert (web["pop"], web["name"], web["targetSeconds"]) == ("edge/town", "web", 0.001)
    assert web["predictedSeconds"] == pytest.approx(0.001, rel=0.01)
    assert abs(web["simulatedSeconds"] - 0.001) < high - low < 0.0003


def test_the_table_is_the_same_for_the_same_seed():
    first, again, other = (simulate(HALF_BUSY, "--seed", seed, "--visits", 1000).stdout for seed in (1, 1, 2))
    assert row(first, "edge")[1:3] == ["web", "1ms"]
    assert first == again != other


def test_an_entry_with_its_own_rate_leaves_the_next_function_its_traffic():
    functions = "[{name: firewall, arrivalRate: 100}, {name: cache}]"
    result = simulate(SITE + function("cache") + service(functions=functions), "-o", "json")
    (web,) = json.loads(result.stdout)["services"]
    # Each flow is drawn at both functions, and 1 in 10 stops at the first; 10 of the 11 periods are measured.
    assert web["visits"] == pytest.approx(10_000 * 1.1 / 2 * 10 / 11, rel=0.05)


def test_a_run_that_is_too_short_says_so():
    result = simulate(SITE + service(target="1s"))
    assert row(result.stdout, "edge")[-1] == "TooShort"
    assert "raise --visits" in result.stderr


def test_a_refused_service_is_named_and_the_rest_are_simulated():
    result = simulate(HALF_BUSY + service("hasty", target="1us"), "--visits", 1000)
    assert result.exit_code == 1
    assert "edge/hasty is refused (DelayUnreachable)" in result.stderr
    assert row(result.stdout, "edge")[1] == "web"


@pytest.mark.parametrize(("text", "options"), [(HALF_BUSY, ("--visits", 0)), (SITE + service(target="3"), ())])
def test_bad_input_exits_with_2(text, options):
    result = simulate(text, *options)
    assert (result.exit_code, result.stdout) == (2, "")
