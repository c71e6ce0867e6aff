import http.client
import os
import select
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from flexshare.dataplane.gate import find_haproxy
from flexshare.dataplane.table import ADMIN_PORT, SERVICE_PORTS, PriorityClass
from tests.dataplane.loopback import PATIENCE, StockServer, answer, entry, eventually

pytestmark = pytest.mark.skipif(not find_haproxy(), reason="needs HAProxy: apt-get install haproxy")

GATE = ("-m", "flexshare.dataplane.gate")


def hold_the_server(gate, stock, port):
    stock.open.clear()
    seen = len(stock.paths)
    flow = gate.send(port, "/first")
    eventually(lambda: len(stock.paths) > seen)
    return flow


def fill_queue(gate, port, path, limit):
    """Sends one flow too many: its rejection shows that the others are queued."""
    flows = {flow.sock: flow for flow in (gate.send(port, path) for _ in range(limit + 1))}
    [rejected] = select.select(list(flows), [], [], PATIENCE)[0]
    assert answer(flows.pop(rejected))[0] == 503
    return list(flows.values())


def order_served(gate, stock, limit):
    """Queues /a flows and then /b flows behind a third service's."""
    flows = [hold_the_server(gate, stock, 20002)]
    flows += fill_queue(gate, 20000, "/a", limit) + fill_queue(gate, 20001, "/b", limit)
    assert stock.paths == ["/first"], "only one request at a time may reach the server"
    stock.open.set()
    assert {answer(flow) for flow in flows} == {(200, "stock")}
    order = "".join(path[1] for path in stock.paths[1:])
    stock.paths.clear()
    return order


def test_the_urgent_class_overtakes_and_follows_each_new_table(start, stock):
    gate = start(*GATE, f"--upstream-port={stock.port}", "--queue-limit=3")
    for a, b, queueing, order in [
        (1, 2, "NonPreemptive", "bbbaaa"),
        (10**9, -(10**9), "NonPreemptive", "aaabbb"),
        (10**9, 10**9 + 1, "NonPreemptive", "bbbaaa"),
        (1, 2, "FIFO", "aaabbb"),
    ]:
        gate.obey(
            entry("a", 20000, a, entry=True, visits=2), entry("b", 20001, b), entry("c", 20002), queueing=queueing
        )
        assert order_served(gate, stock, 3) == order

    eventually(lambda: gate.metric("function_arrivals_total", service="a") == 16)
    assert gate.metric("function_rejections_total", service="a") == 4
    assert gate.metric("function_sojourn_seconds_count", service="a") == 12
    assert 0 < gate.metric("function_sojourn_seconds_sum", service="a") < 12 * PATIENCE
    assert gate.metric("service_arrivals_total") == 8


def test_each_flow_draws_its_own_class(start, stock):
    gate = start(*GATE, f"--upstream-port={stock.port}", "--queue-limit=100")
    around = PriorityClass(3, 0.25), PriorityClass(1, 0.75)
    gate.obey(entry("a", 20000, 2), entry("b", 20001, classes=around), entry("c", 20002))

    ahead, behind = order_served(gate, stock, 100).split("a" * 100)

    # Binomial(100, 0.25) leaves this range less than once in a million runs.
    assert 5 <= len(ahead) <= 49
    assert len(ahead + behind) == 100


def test_a_draining_entry_closes_its_connections_and_a_removed_one_finishes_its_flows(start, stock):
    gate = start(*GATE, f"--upstream-port={stock.port}")

    def closes_after_a_response():
        connection = gate.send(20000)
        with connection.getresponse() as response:
            response.read()
        connection.close()
        return response.will_close

    gate.obey(entry("a", 20000))
    assert not closes_after_a_response()
    gate.obey(entry("a", 20000, draining=True))
    assert closes_after_a_response()

    with socket.create_connection((gate.address, 20000), PATIENCE) as silent_so_far:
        accepted = hold_the_server(gate, stock, 20000)
        gate.obey()
        stock.open.set()
        silent_so_far.sendall(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        assert silent_so_far.recv(100).split()[1] == b"200"
    assert answer(accepted)[0] == 200
    assert gate.metric("function_arrivals_total") is None
    with pytest.raises((ConnectionError, http.client.RemoteDisconnected)):
        gate.get(20000)


def test_a_table_of_every_port_fits(start, stock):
    gate = start(*GATE, f"--upstream-port={stock.port}")
    gate.obey(
        *(
            entry(f"s{port}", port, classes=(PriorityClass(port, 0.37), PriorityClass(0, 0.63)))
            for port in SERVICE_PORTS
        )
    )
    assert gate.get(SERVICE_PORTS[0]) == gate.get(SERVICE_PORTS[-1]) == (200, "stock")


def test_it_is_ready_only_while_the_upstream_accepts(start):
    upstream = StockServer()
    gate = start(*GATE, f"--upstream-port={upstream.port}")
    gate.obey(entry("a", 20000))
    assert gate.get(ADMIN_PORT, "/healthz")[0] == 200
    upstream.close()
    assert gate.get(ADMIN_PORT, "/healthz")[0] == 503


def test_after_sigterm_it_still_accepts_and_then_finishes_what_it_has(start, stock):
    gate = start(*GATE, f"--upstream-port={stock.port}")
    gate.obey(entry("a", 20000))
    served = hold_the_server(gate, stock, 20000)
    gate.process.terminate()
    queued = gate.send(20000)
    with pytest.raises(subprocess.TimeoutExpired):
        gate.process.wait(2.3)

    stock.open.set()

    assert answer(served)[0] == answer(queued)[0] == 200
    assert gate.process.wait(PATIENCE) == 0


def test_it_exits_when_haproxy_does(start, stock):
    gate = start(*GATE, f"--upstream-port={stock.port}")
    gate.obey()
    [haproxy] = Path(f"/proc/{gate.process.pid}/task/{gate.process.pid}/children").read_text().split()
    os.kill(int(haproxy), signal.SIGKILL)
    assert gate.process.wait(PATIENCE) == 1


@pytest.mark.parametrize("port", [-1, SERVICE_PORTS[3]])
def test_an_impossible_upstream_port_is_refused(start, port, capfd):
    assert start(*GATE, f"--upstream-port={port}").process.wait(PATIENCE) == 2
    assert f"not {port}" in capfd.readouterr().err
