"""The helper as a function's author uses it, from a program with no event loop."""

from flexshare.dataplane.table import ADMIN_PORT
from tests.dataplane.loopback import entry, eventually, table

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
