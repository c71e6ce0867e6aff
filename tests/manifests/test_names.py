import re

from hypothesis import given, settings
from hypothesis import strategies as st

from flexshare.manifests import names
from flexshare.planner.model import Vm

DNS_LABEL = r"[a-z]([-a-z0-9]{0,61}[a-z0-9])?"
object_names = st.from_regex(r"[a1]([-a1]{0,70}[a1])?(\.[a1]){0,3}", fullmatch=True)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.sets(object_names, min_size=2, max_size=2))
def test_any_two_names_give_valid_and_distinct_names(pair):
    def instance(name):
        return names.instance_name(name, name, Vm("g", 0))

    for derive in (
        names.address_name,
        names.port_name,
        instance,
        lambda name: names.pod_name(instance(name), "uid", "digest", 0),
        lambda name: names.slice_name(name, name, "uid"),
    ):
        derived = {derive(name) for name in pair}
        assert len(derived) == 2
        assert all(re.fullmatch(DNS_LABEL, name) for name in derived)
    assert len({value for name in pair if len(value := names.label_value(name)) <= 63}) == 2


def test_where_one_name_ends_and_the_next_begins_counts():
    assert names.instance_name("a-b", "c", Vm("g", 0)) != names.instance_name("a", "b-c", Vm("g", 0))
