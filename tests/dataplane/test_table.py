import json
import random
from collections import Counter

import pytest

from flexshare.dataplane.table import NextHop, PriorityClass, Table, TableError
from tests.dataplane.loopback import entry, table


def test_a_table_survives_its_text_and_fields_of_later_releases():
    original = table(entry("a", 20000, host="a.tenant", next_hops=(NextHop("b", 81, 2.5),), draining=True, visits=2))
    assert Table.parse(json.dumps({**json.loads(original.dump()), "novelty": 1})) == original


def test_a_plain_containers_services_share_its_port():
    plain = table(entry("a", 8080), entry("b", 8080), queueing="FIFO")
    assert Table.parse(plain.dump()) == plain


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "malformed"),
        ("[]", "malformed"),
        ("{}", "lacks the field 'version'"),
        (table(cpu=0).dump(), "must be positive"),
        (table(cpu="500m").dump(), "malformed"),
        (table(queueing="LIFO").dump(), "not 'LIFO'"),
        (table(entry("a", 20000, classes=())).dump(), "tenant/a needs classes"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(text, cause):
    with pytest.raises(TableError, match=cause):
        Table.parse(text)


def test_priorities_are_drawn_by_their_fractions():
    service = entry("a", 20000, classes=(PriorityClass(7, 0.2), PriorityClass(5, 0.0), PriorityClass(-1, 0.8)))
    rng = random.Random(1)
    draws = Counter(service.draw_priority(rng) for _ in range(10_000))
    assert draws == pytest.approx({7: 2000, -1: 8000}, abs=150)
