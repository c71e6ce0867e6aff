"""However a file was saved, it gives the clean file's plan."""

import codecs
import json

import pytest
import yaml

from tests.cli.samples import CLEAN, SITE, items, plan, run, service

OBJECTS = list(yaml.safe_load_all(CLEAN))
AS_LIST = {"apiVersion": "v1", "kind": "List", "items": OBJECTS}
OTHERS = """\
apiVersion: apps/v1
kind: Deployment
metadata: {name: web, name: twice}
---
apiVersion: networkservicemesh.io/v1
kind: NetworkService
metadata: {name: web, namespace: edge}
---
apiVersion: v1
kind: Namespace
metadata: {name: edge}
---
"""

SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "marks of joined files": f"\ufeff{SITE}\ufeff{service()}".encode(),
    "UTF-16 with CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CR": CLEAN.replace("\n", "\r"),
    "empty documents": f"---\n# nothing\n---\n\n{CLEAN}---\n---\n...\n",
    "anchors": CLEAN.replace(
        "edge\nspec:\n  popRef: {name: town, namespace: edge}", "&n edge\nspec:\n  popRef: {name: town, namespace: *n}"
    ),
    "merge key": CLEAN.replace("  maxDelay: 2ms", "  <<: {maxDelay: 2ms}"),
    "nulls": CLEAN.replace("metadata:", "status:\nmetadata:\n  creationTimestamp: null") + "  links:\n",
    "numbers": CLEAN.replace("1000", "1e3").replace("count: 4", "count: 4.0"),
    "unrelated kinds": OTHERS + OTHERS + CLEAN,
    "YAML List": yaml.safe_dump(AS_LIST, sort_keys=False),
    "List in a List": json.dumps(AS_LIST | {"items": [AS_LIST]}),
    "JSON with tabs": json.dumps(AS_LIST, indent="\t").encode("utf-8-sig"),
    "JSON in UTF-16": json.dumps(AS_LIST).encode("utf-16"),
    "JSON stream": "\n".join(map(json.dumps, OBJECTS)),
    "JSON documents": "\n---\n".join(map(json.dumps, OBJECTS)),
}


@pytest.fixture(scope="module")
def clean():
    return json.loads(plan(CLEAN).stdout)


@pytest.mark.parametrize("form", SAVED)
def test_gives_the_clean_plan(form, clean):
    assert SAVED[form] != CLEAN
    result = plan(SAVED[form])
    assert (result.exit_code, result.stderr) == (0, "")
    assert json.loads(result.stdout) == clean


@pytest.mark.parametrize("target", ["0.4 ms", "400us", "400µs", "400μs", ".0004s", "0s400000ns"])
def test_spellings_of_one_delay_give_one_size(target):
    (instance,) = items(plan(SITE + service(target=target)), "VNFInstance")
    assert instance["spec"]["cpu"] in ("3500m", "3501m")


def test_a_folder_is_read_past_what_is_not_a_manifest(tmp_path, clean):
    (tmp_path / "1-site.yml").write_text(SITE)
    (tmp_path / "2-web.YAML").write_text(service())
    (tmp_path / "kustomization.yaml").write_text("resources: [1-site.yml]")
    (tmp_path / "README.md").write_text("a: b: c")
    (tmp_path / "._1-site.yml").write_bytes(b"\0\5\x16\7")
    (tmp_path / "old.yaml").mkdir()
    result = run("plan", "-f", tmp_path, "-f", tmp_path / "1-site.yml", "-o", "json")
    assert json.loads(result.stdout) == clean
    assert "kustomization.yaml: skipped" in result.stderr


def test_what_kubectl_get_adds_changes_nothing(clean):
    added = {
        "uid": "6f1c",
        "resourceVersion": "812",
        "creationTimestamp": "2026-12-21T05:00:00Z",
        "annotations": {"kubectl.kubernetes.io/last-applied-configuration": "{}\n"},
        "managedFields": [{"manager": "kubectl", "fieldsV1": {"f:spec": {".": {}}}}],
    }
    stored = [body | {"metadata": body["metadata"] | added, "status": {"newer": 1}} for body in OBJECTS]
    text = yaml.safe_dump(AS_LIST | {"items": stored, "metadata": {"resourceVersion": ""}}).replace("'2026", "2026")
    (instance,) = items(plan(text.replace("00Z'", "00Z")), "VNFInstance")
    assert instance["spec"] == clean["items"][-1]["spec"]
