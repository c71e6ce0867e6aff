"""Manifests and a way to run the command, for the command's tests."""

import json
import re
from pathlib import Path

from click.testing import CliRunner

from flexshare.cli.main import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "example-1.yaml"

# One M/M/1 queue at 1ms a flow: a delay of D at a rate of λ takes (λ + 1/D) / 1000 cores.
SITE = """\
apiVersion: flexshare.io/v1alpha1
kind: PointOfPresence
metadata:
  name: town
  namespace: edge
spec:
  vmGroups:
    - name: small
      count: 4
      maxCpu: 4
      fixedCost: 8
      cpuCost: 2
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkFunction
metadata:
  name: firewall
  namespace: edge
spec:
  cpuPerFlow: 1ms
  queueing: Preemptive
  emulate: true
"""


def service(name="web", rate=1000, target="2ms", namespace="edge", functions="[{name: firewall}]", more=""):
    return f"""\
---
apiVersion: flexshare.io/v1alpha1
kind: NetworkService
metadata:
  name: {name}
  namespace: {namespace}
spec:
  popRef: {{name: town, namespace: edge}}
  arrivalRate: {rate}
  maxDelay: {target}
  functions: {functions}
{more}"""


def function(name, cpu_per_flow="1ms"):
    return "---\n" + SITE.split("---\n")[1].replace("firewall", name).replace("1ms", cpu_per_flow)


CLEAN = SITE + service()


def run(*arguments, stdin=None):
    # A crash must fail a test, not pass for an exit code of 2.
    environment = {"FLEXSHARE_DEBUG": "1"}
    return CliRunner().invoke(main, [str(a) for a in arguments], stdin, environment, catch_exceptions=False)


def plan(text, *options):
    return run("plan", "-f", "-", "-o", "json", *options, stdin=text)


def items(result, kind):
    return [item for item in json.loads(result.stdout)["items"] if item["kind"] == kind]


def row(text, first_cell):
    """The cells of the one table row that starts with this cell."""
    (cells,) = (cells for line in text.splitlines() if (cells := re.split(r" {3,}", line))[0] == first_cell)
    return cells
