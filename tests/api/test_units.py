import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexshare.api.units import format_duration, parse_cpu, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("250us", 250e-6),
        ("250µs", 250e-6),
        ("250μs", 250e-6),
        ("1.5 ms", 1.5e-3),
        ("1m30s", 90),
        (".5h", 1800),
        ("0s", 0),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", [5, "5", "", "ms", "-1ms", "1e3ms", "1,5ms", "1ms\n", "1 msec", "٣ms", "200h", None])
def test_what_is_no_duration(text):
    with pytest.raises(ValueError, match=r"duration|limit"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("quantity", "cores"), [(2, 2), ("2", 2), (0.5, 0.5), ("500m", 0.5), ("1e3", 1000), ("10m", 0.01)]
)
def test_cpu(quantity, cores):
    assert parse_cpu(quantity) == cores


@pytest.mark.parametrize("quantity", [True, [1], {}, "2 cores", "1Gi", 0, -1, "9m", float("nan"), 10**400])
def test_what_is_no_cpu(quantity):
    with pytest.raises(ValueError, match="CPU"):
        parse_cpu(quantity)


@settings(derandomize=True, database=None)
@given(st.floats(1e-9, 6e5))
def test_a_formatted_duration_reads_back(seconds):
    assert parse_duration(format_duration(seconds)) == pytest.approx(seconds, rel=1e-5)
