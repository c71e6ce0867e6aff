import math

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from flexshare.cli.files.documents import parse
from flexshare.cli.files.writer import as_json, as_yaml
from tests.cli.files.spellings import SPELLINGS


@pytest.mark.parametrize(("text", "expected"), [*SPELLINGS.items(), ("~", None), ("", None)])
def test_a_value_means_what_it_means_to_kubectl(text, expected):
    (document,) = parse(f"value: {text}")
    assert (document.value["value"], type(document.value["value"])) == (expected, type(expected))
    assert not document.faults


@pytest.mark.parametrize("text", ["a: .inf", "a: -.INF", "a: .nan", "a: !!int x", '{"a": NaN}', '{"a": 1e999}'])
def test_what_json_cannot_hold_is_a_fault(text):
    assert [fault.path for fault in parse(text)[0].faults] == [("a",)]


def test_json_has_one_kind_of_number_and_whole_characters():
    (document,) = parse('{"a": [5.0, 1e3, 0.5, "\\ud83d\\ude00", "\\ud83d"]}')
    assert repr(document.value["a"]) == "[5, 1000, 0.5, '\U0001f600', '\ufffd']"


_TEXT = st.text(max_size=8) | st.sampled_from([*SPELLINGS, "<<", "null", ".inf", "~", "a\nb", "\x85", "\u2028"])
_VALUES = st.recursive(
    _TEXT | st.booleans() | st.integers(-(2**53), 2**53) | st.floats().filter(math.isfinite),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(_TEXT, inner, max_size=4),
    max_leaves=8,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(_VALUES)
def test_what_is_written_reads_back_the_same(value):
    items = [{"value": value}]
    assert parse(as_json(items))[0].value["items"] == items
    assert parse(as_yaml(items))[0].value["items"] == items
    assert yaml.safe_load(as_yaml(items))["items"] == items
