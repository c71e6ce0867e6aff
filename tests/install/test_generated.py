import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

from hack.generate import CHART, ROOT, generated_files


@pytest.mark.parametrize(("path", "text"), generated_files().items(), ids=lambda value: getattr(value, "name", ""))
def test_generated_files_are_current(path, text):
    assert path.read_text(encoding="utf-8") == text, "run `make generate`"


def test_the_chart_and_the_package_have_one_version():
    package = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == package


def test_promtool_passes_the_alert_rules():
    command = ["promtool", "test", "rules", Path(__file__).with_name("alerts.test.yaml")]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
