"""The helper as a function's author uses it, from a program with no event loop."""

import re
from pathlib import Path

import pytest

from flexshare.dataplane.table import ADMIN_PORT
from tests.dataplane.loopback import entry, eventually, table

MANUAL = Path(__file__).parents[2] / "docs/functions.md"
AUTHORS_PROGRAM = """
import sys, threading
from flexshare.dataplane.follower import TableFollower

def apply(table):
    if table.queueing == "Preemptive":
        raise NotImplementedError("this function cannot preempt")
    print("serving", [service.name for service in table.services], flush=True)

TableFollower(apply, address=sys.argv[-1]).start()
print("started", flush=True)
threading.Event().wait()
"""


def test_only_tables_that_the_function_took_are_acknowledged(start, capfd):
    function = start("-c", AUTHORS_PROGRAM)
    eventually(lambda: "started" in capfd.readouterr().out)
    assert function.get(ADMIN_PORT, "/healthz")[0] == function.get(ADMIN_PORT, "/table")[0] == 503

    function.obey(entry("a", 20000))
    assert capfd.readouterr().out == "serving ['a']\n"

    for text, cause in [("{", "malformed"), (table(version="x", queueing="Preemptive").dump(), "cannot preempt")]:
        function.projection.write(text)
        eventually(lambda cause=cause: cause in function.acknowledgement().get("problem", ""))
        assert function.acknowledgement()["version"] == "1"
        assert function.get(ADMIN_PORT, "/healthz")[0] == 200

    function.obey(entry("b", 20000))
    assert function.acknowledgement() == {"version": "2"}
    assert capfd.readouterr().out == "serving ['b']\n"


def test_the_manuals_table_and_function_work_together(start):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", MANUAL.read_text(), re.DOTALL))
    on_loopback = (
        blocks["python"].replace('("", ', "(sys.argv[-1], ").replace("(apply)", "(apply, address=sys.argv[-1])")
    )
    function = start("-c", f"import sys\n{on_loopback}")

    function.projection.write(blocks["json"])
    eventually(function.acknowledgement)
    assert function.get(20000)[0] == 204

    function.obey(entry("other", 20001))
    assert function.get(20001)[0] == 204
    with pytest.raises(ConnectionRefusedError):
        function.get(20000)
