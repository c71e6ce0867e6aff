"""Tenants in their own namespaces, and what they can neither see nor touch."""

import json

import pytest

from tests.e2e import templates
from tests.e2e.kube import eventually, get, kubectl
from tests.resources import function, group, link, pop, resource, service


def tenant_service(site, namespace, name, *functions, **spec):
    return service(name, *functions, namespace=namespace, popRef={"name": "pop", "namespace": site.namespace}, **spec)


def test_namespaces_caps_and_privacy(site):
    gold, plain = site.new_namespace(tier="gold"), site.new_namespace()
    allowed = {"from": "Selector", "selector": {"matchLabels": {"tier": "gold"}}}
    limits = {"maxServices": 2, "maxCpu": "300m"}
    site.apply(pop(allowedNamespaces=allowed, tenantLimits=limits, networkPolicies=True), function("shared"))
    site.apply(tenant_service(site, gold, "secret", "shared"), tenant_service(site, plain, "open", "shared"))
    site.wait_for("netsvc", "open", "Admitted", "NamespaceNotAllowed", plain)
    kubectl("label", "namespace", plain, "tier=gold")
    site.wait_for("netsvc", "open", "Ready", "Ready", plain)

    site.apply(tenant_service(site, plain, "heavy", "shared", rate=25))
    site.wait_for("netsvc", "heavy", "Admitted", "TenantLimitExceeded", plain)
    site.apply(tenant_service(site, plain, "second", "shared", rate=1))
    site.wait_for("netsvc", "second", "Admitted", "Admitted", plain)
    site.apply(tenant_service(site, plain, "third", "shared", rate=1))
    site.wait_for("netsvc", "third", "Admitted", "TenantLimitExceeded", plain)
    site.settle()

    seen = json.dumps(get("-n", plain, "netsvc,events,services,endpointslices"))
    assert gold not in seen
    assert "secret" not in seen

    # A flow crosses namespaces by the address, and the policy opens its port to its own namespace alone.
    url = get("-n", gold, "netsvc", "secret")["status"]["endpoint"]
    fetch = f"import urllib.request; print(urllib.request.urlopen({url!r}, timeout=20).status)"
    assert site.kubectl("exec", site.pods()[0]["metadata"]["name"], "--", "python3", "-c", fetch).strip() == "200"
    (route,), (policy,) = get("-n", gold, "endpointslices"), site.get("networkpolicies")
    opened = [
        rule
        for rule in policy["spec"]["ingress"]
        if {"protocol": "TCP", "port": route["ports"][0]["port"]} in rule.get("ports", ())
    ]
    assert [rule["from"] for rule in opened] == [
        [{"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": gold}}}]
    ]

    kubectl("label", "namespace", plain, "tier-")
    site.wait_for("netsvc", "open", "Admitted", "NamespaceNotAllowed", plain)
    assert list(site.settle().delays) == [(gold, "secret")]


def test_what_the_operator_does_not_own_it_leaves_alone(site):
    labels = {
        "app.kubernetes.io/managed-by": "flexshare",
        "flexshare.io/pop": "pop",
        "flexshare.io/pop-namespace": site.namespace,
    }
    squatter = {"apiVersion": "v1", "kind": "Service", "spec": {"ports": [{"port": 1}]}}
    lookalike = templates.pod("lookalike", templates.idle()["spec"])
    spec = {"pop": "pop", "function": "only", "vmGroup": "small", "vm": "small-5", "cpu": "100m"}
    site.apply(
        squatter | {"metadata": {"name": "app-netsvc", "labels": labels}},
        lookalike | {"metadata": {"name": "lookalike", "labels": labels}},
        resource("VNFInstance", "by-hand", spec),
    )

    def strangers():
        found = site.get("service/app-netsvc", "pod/lookalike", "vnfi/by-hand")
        return [
            (i["metadata"]["uid"], i["metadata"].get("generation"), i["metadata"].get("ownerReferences")) for i in found
        ]

    before = strangers()
    site.apply(pop(), function("only", template=templates.idle()), service("app", "only"), service("other", "only"))
    assert "app-netsvc" in site.wait_for("netsvc", "app", "Ready", "NameConflict")["message"]
    site.wait_ready("other")
    assert strangers() == before
    assert site.get("service", "app-netsvc")["spec"]["ports"][0]["port"] == 1
    assert site.get("endpointslices", "-l", "kubernetes.io/service-name=app-netsvc") == []
    site.kubectl("delete", "service/app-netsvc", "pod/lookalike", "vnfi/by-hand")
    site.settle()


def test_long_and_colliding_names(site):
    long = ".".join(["9" + "x" * 61] * 4)
    names = [f"{long}a", f"{long}b", "a.b", "a-b"]
    site.apply(pop(group("g" * 63), name=names[0]), *(function(name, template=templates.idle()) for name in names))
    site.apply(*(service(name, name, popRef={"name": names[0]}) for name in names))
    assert len(site.settle().delays) == 4
    assert len({item["status"]["endpoint"] for item in site.get("netsvc")}) == 4
    assert [reason for reason, _ in site.events(names[0])].count("Admitted") == 1


def test_the_built_in_roles_let_a_tenant_write_services_and_nothing_else(site):
    for role in ("view", "edit"):
        site.kubectl("create", "rolebinding", role, f"--clusterrole={role}", f"--user={role}")

    def may(user, *action):
        return site.kubectl("auth", "can-i", *action, f"--as={user}", check=False).returncode == 0

    eventually(lambda: may("edit", "create", "netsvc") and may("view", "list", "vnfi"))
    assert not may("view", "create", "netsvc")
    assert not may("edit", "patch", "netsvc", "--subresource=status")
    assert not any(may("edit", "create", kind) for kind in ("pop", "nf", "vnfi"))


@pytest.mark.parametrize(
    ("item", "complaint"),
    [
        (service("s", "f", delay=5), "spec.maxDelay"),
        (service("s", "f", delay="0ms"), "must be above zero"),
        (service("s", "f", rate=0), "spec.arrivalRate"),
        (service("s", "f", "f"), "Duplicate value"),
        (service("s", "f", links=[link("f", "g")]), "not in functions"),
        (service("s", *(f"f{n}" for n in range(65))), "at most 64"),
        (service("s", "f", links=[link("f", "f", 0)] * 257), "at most 256"),
        (service("s", "f", autoscale={"minRate": 2, "maxRate": 1.5}), "minRate must not exceed"),
        (function("f", gate=True, template={"spec": {}}), "cannot interrupt"),
        (function("f", emulate=False), "either template or emulate"),
        (pop(group(max_cpu="2 cores")), "maxCpu"),
        (pop(group("a", 6000), group("b", 6000)), "at most 10000 VMs"),
        (pop(networkDelay={"between": [{"groups": ["small", "x"], "delay": "1ms"}]}), "not in vmGroups"),
        (pop(allowedNamespaces={"from": "Selector"}), "selector is required"),
    ],
)
def test_bad_specs_are_refused_at_apply_time(item, complaint):
    item["metadata"]["namespace"] = "default"
    refused = kubectl("create", "--dry-run=server", "-f", "-", stdin=json.dumps(item), check=False)
    assert complaint in refused.stderr


def test_the_largest_specs_pass_validation():
    names = [f"function-{n:054}" for n in range(64)]
    groups = [group(f"g{n:062}", 300) for n in range(32)]
    pairs = [{"groups": [a["name"], b["name"]], "delay": "1ms"} for i, a in enumerate(groups) for b in groups[i:]]
    items = [
        service("s", *names, namespace="default", links=[link(names[-1], names[-2], 0.001)] * 256),
        pop(*groups, namespace="default", networkDelay={"between": pairs}),
    ]
    for item in items:
        assert "created" in kubectl("create", "--dry-run=server", "-f", "-", stdin=json.dumps(item))
