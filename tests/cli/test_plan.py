import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version

import pytest
import yaml

from flexshare.cli import inputs
from flexshare.cli.main import main
from tests.cli.samples import CLEAN, EXAMPLE, SITE, items, plan, row, run, service

COMMAND = [sys.executable, "-c", "from flexshare.cli.main import main; main()"]
SELECTOR = "spec:\n  allowedNamespaces: {from: Selector, selector: {matchLabels: {tier: gold}}}\n  vmGroups:"
GOLD = "---\napiVersion: v1\nkind: Namespace\nmetadata: {name: shop, labels: {tier: gold}}\n"


def admitted(result):
    return {s["metadata"]["name"]: s["status"]["conditions"][0]["reason"] for s in items(result, "NetworkService")}


def test_the_table_shows_the_queue_that_the_maths_gives():
    result = run("plan", "-f", "-", stdin=SITE + service(target="3ms"))
    assert result.exit_code == 0
    # 1000 + 1/0.003 flows a second take 1.334 cores, which cost 8 + 2 × 1.334.
    assert row(result.stdout, "small-0")[1:6] == ["firewall", "1334m", "75%", "10.67", "Planned"]
    assert row(result.stdout, "web") == ["web", "1000", "3ms", "2.994ms", "10.67", "Admitted"]
    assert "10.67 an hour (8.00 fixed + 2.67 for CPU)" in result.stdout


@pytest.mark.parametrize(("mode", "vms"), [("PerVNF", 3), ("PerService", 4)])
def test_an_override_is_planned_with_and_printed(mode, vms):
    result = run("plan", "-f", EXAMPLE, "-o", "json", "--priorities", mode)
    assert len(items(result, "VNFInstance")) == vms
    assert items(result, "PointOfPresence")[0]["spec"]["priorities"] == mode


def test_the_planner_can_be_overridden():
    assert items(plan(CLEAN, "--planner", "Published"), "PointOfPresence")[0]["spec"]["planner"] == "Published"


@pytest.mark.parametrize("form", ["json", "yaml"])
def test_the_output_is_input_that_gives_itself(form):
    tenants = service("cart", namespace="shop") + service("spam", namespace="other")
    first = run("plan", "-f", "-", "-o", form, stdin=SITE.replace("spec:\n  vmGroups:", SELECTOR) + tenants + GOLD)
    again = run("plan", "-f", "-", "-o", form, stdin=first.stdout)
    assert (again.exit_code, again.stdout) == (1, first.stdout)
    assert admitted(plan(again.stdout)) == {"cart": "Admitted", "spam": "NamespaceNotAllowed"}


def test_a_refusal_exits_with_1_and_still_prints_the_plan():
    result = run("plan", "-f", "-", stdin=CLEAN + service("rush", target="0.1ms"))
    assert result.exit_code == 1
    assert row(result.stdout, "web")[-1] == "Admitted"
    assert "Refused rush: DelayUnreachable: " in result.stdout


def test_a_service_with_no_pop_is_refused():
    result = run("plan", "-f", "-", stdin=service())
    assert (result.exit_code, row(result.stdout, "web")[-1]) == (1, "PoPNotFound")


def test_an_edit_of_the_pool_that_is_held_back_exits_with_1():
    listing = json.loads(plan(CLEAN).stdout)
    listing["items"][0]["spec"]["vmGroups"][0]["count"] = 0
    result = run("plan", "-f", "-", stdin=json.dumps(listing))
    assert (result.exit_code, row(result.stdout, "web")[-1]) == (1, "Admitted")
    assert "Warning: PointOfPresence edge/town: WouldEvict" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "namespace"),
    [(["plan"], "default"), (["plan", "-n", "lab"], "lab"), (["-n", "lab", "plan"], "lab")],
)
def test_objects_with_no_namespace_get_the_default_or_the_option(arguments, namespace):
    bare = CLEAN.replace("  namespace: edge\n", "").replace(", namespace: edge", "")
    result = run(*arguments, "-f", "-", "-o", "json", stdin=bare)
    assert {item["metadata"]["namespace"] for item in json.loads(result.stdout)["items"]} == {namespace}


def test_services_arrive_by_their_time_in_any_zone():
    def created(name, time):
        return service(name, rate=3000).replace("metadata:", f"metadata:\n  creationTimestamp: {time}")

    late, early = created("late", "2026-01-01T11:00:00Z"), created("early", "2026-01-01T12:00:00+02:00")
    result = plan(SITE.replace("count: 4", "count: 1") + late + early)
    assert admitted(result) == {"late": "PoolExhausted", "early": "Admitted"}


@pytest.mark.parametrize(("owner", "vm"), [("pop-uid", "small-3"), ("another-uid", "small-0")])
def test_a_stored_instance_counts_only_when_its_pop_controls_it(owner, vm):
    listing = json.loads(plan(CLEAN.replace("name: town\n", "name: town\n  uid: pop-uid\n")).stdout)
    instance = listing["items"][-1]
    instance["spec"]["vm"] = "small-3"
    instance["metadata"]["uid"] = "instance-uid"
    instance["metadata"]["ownerReferences"][0]["uid"] = owner
    assert [i["spec"]["vm"] for i in items(plan(json.dumps(listing)), "VNFInstance")] == [vm]


def test_a_service_that_is_being_deleted_counts_for_nothing():
    leaving = service("old").replace("metadata:", "metadata:\n  deletionTimestamp: 2026-01-01T00:00:00Z")
    assert plan(CLEAN + leaving).stdout == plan(CLEAN).stdout


def test_a_service_that_changes_its_pop_leaves_nothing_behind():
    listing = json.loads(plan(CLEAN + "---\n" + SITE.split("---")[0].replace("town", "city")).stdout)
    listing["items"][2]["spec"]["popRef"]["name"] = "city"
    assert [instance["spec"]["pop"] for instance in items(plan(json.dumps(listing)), "VNFInstance")] == ["city"]


def test_a_crash_is_not_taken_for_a_refusal(monkeypatch, capsys):
    monkeypatch.delenv("FLEXSHARE_DEBUG", raising=False)
    monkeypatch.setattr(inputs, "plan_listing", lambda *_: 1 / 0)
    with pytest.raises(SystemExit, match="2"):
        main(["plan", "-f", str(EXAMPLE)])
    assert "internal error: ZeroDivisionError" in capsys.readouterr().err


def test_version_and_help():
    assert run("--version").stdout == f"flexshare, version {version('flexshare')}\n"
    assert {"plan", "status", "explain", "diff", "report"} <= set(run("--help").stdout.split())


def test_another_process_prints_the_same_bytes_and_loads_no_cluster_client():
    check = "import sys, atexit; atexit.register(lambda: print({'kubernetes', 'jinja2', 'simpy', 'rich'} & {*sys.modules}, file=sys.stderr));"  # noqa: E501
    command = [*COMMAND[:2], check + COMMAND[2], "plan", "-f", EXAMPLE, "-o", "yaml"]
    other = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONHASHSEED": "1", "LC_ALL": "C"})
    assert other.stdout == run("plan", "-f", EXAMPLE, "-o", "yaml").stdout_bytes
    assert other.stderr == b"set()\n"
    assert yaml.safe_load(other.stdout)["kind"] == "List"


def test_a_terminal_gets_a_progress_bar_and_a_closed_pipe_is_no_error():
    screen, terminal = pty.openpty()
    reading, writing = os.pipe()
    os.close(reading)
    environment = os.environ | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen([*COMMAND, "plan", "-f", EXAMPLE], stdout=writing, stderr=terminal, env=environment) as done:
        os.close(terminal)
        os.close(writing)
        # A terminal that nobody reads blocks its writer. Linux ends it with an error, not with no bytes.
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert done.returncode == 0
    assert b"Planning" in shown
    assert b"Error" not in shown
