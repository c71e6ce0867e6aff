"""Queries against a real Prometheus on loopback, whose answers PromQL itself makes up."""

import asyncio
import socket
import subprocess

import aiohttp
import pytest

from flexshare.api.resource import Key
from flexshare.controller.prometheus import ARRIVAL_RATE_QUERY, CPU_PER_FLOW_QUERY, QueryError, query
from tests.e2e.kube import eventually


def ask(address, text):
    async def asking():
        async with aiohttp.ClientSession() as session:
            return await query(session, address, text, Key("edge", "town"), ("service",))

    return asyncio.run(asking())


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        listen = "{}:{}".format(*probe.getsockname())
    folder = tmp_path_factory.mktemp("prometheus")
    command = [
        "prometheus",
        "--config.file=/dev/null",
        f"--storage.tsdb.path={folder}",
        f"--web.listen-address={listen}",
    ]

    def answers():
        try:
            return ask(f"http://{listen}", "vector(1)")
        except QueryError:
            return False

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        try:
            eventually(answers, every=0.1)
            yield f"http://{listen}"
        finally:
            server.kill()


def test_only_usable_values_are_kept(address):
    values = {"$namespace.$pop": "7", "idle": "0", "negative": "-1", "nan": "NaN", "infinite": "Inf"}
    text = " or ".join(f'label_replace(vector({value}), "service", "{name}", "", "")' for name, value in values.items())
    assert ask(address, text) == {("edge.town",): 7, ("idle",): 0}


@pytest.mark.parametrize("text", [ARRIVAL_RATE_QUERY, CPU_PER_FLOW_QUERY])
def test_the_default_queries_give_nothing_without_data(address, text):
    assert ask(address, text) == {}


@pytest.mark.parametrize(
    ("path", "text", "error"),
    [
        ("", "rate(", "refused the query"),
        ("", "1", "not a Prometheus instant vector"),
        ("/elsewhere", "up", "HTTP 404"),
    ],
)
def test_bad_answers_are_errors(address, path, text, error):
    with pytest.raises(QueryError, match=error):
        ask(address + path, text)
