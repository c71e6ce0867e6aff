"""The pod that runs proxy_server.py, and its controls."""

import json
from contextlib import contextmanager
from pathlib import Path

from tests.e2e import templates
from tests.e2e.kube import apply, get, kubectl

NAME = "flexshare-fault-proxy"
CONTROL = f"/api/v1/namespaces/default/pods/{NAME}:8000/proxy/control"


@contextmanager
def running():
    """Gives its URL."""
    source = Path(__file__).with_name("proxy_server.py").read_text()
    probe = {"tcpSocket": {"port": 8000}, "periodSeconds": 1}
    spec = {"containers": [templates.container("python3", "-c", source, readinessProbe=probe)]}
    kubectl("-n", "default", "delete", "pod", NAME, "--ignore-not-found", "--force")
    apply(templates.pod(NAME, spec))
    try:
        kubectl("-n", "default", "wait", "--for=condition=Ready", f"pod/{NAME}", "--timeout=60s")
        yield f"http://{get('-n', 'default', 'pod', NAME)['status']['podIP']}:8000"
    finally:
        kubectl("-n", "default", "delete", "pod", NAME, "--force")


def state():
    return json.loads(kubectl("get", "--raw", CONTROL))


@contextmanager
def harm(**faults):
    """Gives the proxy's clock at the start."""
    try:
        yield json.loads(kubectl("create", "--raw", CONTROL, "-f", "-", stdin=json.dumps(faults)))["now"]
    finally:
        kubectl("create", "--raw", CONTROL, "-f", "-", stdin="{}")


def writes_since(moment):
    return [write for write in state()["writes"] if write["at"] >= moment]
