import json
from pathlib import Path

import pytest

from tests.cli.samples import items, run
from tests.judge import Judgement

FOLDER = Path(__file__).parents[1] / "examples"
EXAMPLES = sorted(FOLDER.glob("*.yaml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_service_is_admitted_and_meets_its_target(path):
    result = run("plan", "-f", path, "-o", "json")
    assert result.exit_code == 0
    assert items(result, "VNFInstance")
    assert Judgement(json.loads(result.stdout)["items"]).faults == []


def test_the_readme_lists_every_example():
    readme = (FOLDER / "README.md").read_text()
    assert [path.name for path in EXAMPLES if f"({path.name})" not in readme] == []
