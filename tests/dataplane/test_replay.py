"""The benchmark's ideal queues, which its verdict rests on."""

from statistics import fmean

import pytest

from benchmarks.wire_replay import Queue, replay
from flexshare.dataplane.load import Target

TARGETS = [Target("s1", "", 2), Target("s2", "", 1)]


def test_one_ideal_queue_has_the_sojourn_times_of_the_papers_example():
    queue = Queue(service_time=1 / 5, priorities={"s1": 1, "s2": 2})
    expected = {"s1": 0.625, "s2": 0.25}

    delays = replay([queue], TARGETS, duration=10_000, seed=1)

    assert {name: fmean(found) for name, found in delays.items()} == pytest.approx(expected, rel=0.06)
    assert {name: queue.sojourn_time(name, {"s1": 2, "s2": 1}) for name in expected} == pytest.approx(expected)


def test_a_chain_of_fifo_queues_adds_up_as_jackson_proved():
    chain = [Queue(1 / 6, {"s1": 0, "s2": 0}), Queue(1 / 4, {"s1": 0})]
    delays = replay(chain, TARGETS, duration=6_000, seed=1)
    assert [fmean(delays["s1"]), fmean(delays["s2"])] == pytest.approx([1 / 3 + 1 / 2, 1 / 3], rel=0.06)
