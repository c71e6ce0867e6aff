"""Pod templates of functions that know nothing of FlexShare. They borrow its image, the only one on the node."""

from tests.e2e import operator

RESTRICTED = {
    "runAsNonRoot": True,
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "seccompProfile": {"type": "RuntimeDefault"},
}


def container(*command, **fields):
    return {"name": "main", "image": operator.image(), "command": command, "securityContext": RESTRICTED, **fields}


def idle(**fields):
    """Starts at once on any CPU."""
    return {"spec": {"containers": [container("sleep", "inf", **fields)], "terminationGracePeriodSeconds": 0}}


def web_server(**fields):
    """Python's stock HTTP server, on port 8080."""
    server = container("python3", "-m", "http.server", "8080", "--directory", "/etc/skel", **fields)
    return {"spec": {"containers": [server], "terminationGracePeriodSeconds": 1}}


def pod(name, spec):
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}
