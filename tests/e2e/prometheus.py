"""This machine's Prometheus, run in a pod so that it can reach the cluster's pods and the operator can reach it."""

import json
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import yaml

from tests.e2e import operator, templates
from tests.e2e.kube import ENVIRONMENT, eventually, kubectl

_START = (
    'until [ -x /tmp/prometheus ]; do sleep 0.2; done; cd /tmp; echo "$CONFIG" >config.yaml; echo "$RULES" >rules.yaml; '
    "exec ./prometheus --config.file=config.yaml --storage.tsdb.path=data"
)


def _job(name, namespace, port, **options):
    """What the Prometheus Operator makes of the chart's monitors: the pods' named port, labelled with their namespace."""
    relabelling = [
        {"source_labels": ["__meta_kubernetes_pod_container_port_name"], "regex": port, "action": "keep"},
        {"source_labels": ["__meta_kubernetes_namespace"], "target_label": "namespace"},
    ]
    discovery = [{"role": "pod", "namespaces": {"names": [namespace]}}]
    return {"job_name": name, "kubernetes_sd_configs": discovery, "relabel_configs": relabelling, **options}


class Prometheus:
    def __init__(self, site):
        self.site = site
        monitors = {item["kind"]: item["spec"] for item in operator.rendered(operator.MONITORING)}
        (own,), (instances,) = monitors["ServiceMonitor"]["endpoints"], monitors["PodMonitor"]["podMetricsEndpoints"]
        config = {
            "global": {"scrape_interval": "2s", "evaluation_interval": "2s"},
            "rule_files": ["rules.yaml"],
            "scrape_configs": [
                _job("operator", operator.NAMESPACE, own["port"], honor_labels=own["honorLabels"]),
                _job("instances", site.namespace, instances["port"]),
            ],
        }
        files = {"CONFIG": config, "RULES": monitors["PrometheusRule"]}
        # Kubernetes would expand $(...) in these, and neither has any.
        env = [{"name": name, "value": yaml.safe_dump(content)} for name, content in files.items()]
        account = f"--serviceaccount={site.namespace}:default"
        kubectl("create", "clusterrolebinding", site.namespace, "--clusterrole=view", account)
        site.apply(templates.pod("prometheus", {"containers": [templates.container("sh", "-c", _START, env=env)]}))
        site.kubectl("wait", "--for=condition=Ready", "pod/prometheus", "--timeout=60s")
        copy = ["kubectl", "-n", site.namespace, "exec", "-i", "prometheus", "--", "sh", "-c"]
        with Path(shutil.which("prometheus")).open("rb") as program:
            script = "cat >/tmp/part && chmod +x /tmp/part && mv /tmp/part /tmp/prometheus"
            subprocess.run([*copy, script], stdin=program, env=ENVIRONMENT, check=True, timeout=120)
        self.address = f"http://{site.get('pod', 'prometheus')['status']['podIP']}:9090"
        eventually(lambda: self.query("flexshare_leader == 1") != [])

    def query(self, text):
        path = f"/api/v1/namespaces/{self.site.namespace}/pods/prometheus:9090/proxy/api/v1/query"
        return json.loads(kubectl("get", "--raw", f"{path}?{urlencode({'query': text})}"))["data"]["result"]

    def remove(self):
        self.site.kubectl("delete", "pod", "prometheus", "--force", "--ignore-not-found")
        kubectl("delete", "clusterrolebinding", self.site.namespace, "--ignore-not-found")
