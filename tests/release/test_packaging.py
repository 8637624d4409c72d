"""Installs the project as a user would, and runs it away from the checkout."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.release

ROOT = Path(__file__).parents[2]


def test_a_wheel_and_a_git_url_each_run_the_example(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT], check=True)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    venv.create(tmp_path / "environment", with_pip=True)
    programs = tmp_path / "environment" / "bin"
    variables = {**os.environ, "JAXCREDIT_CACHE": str(tmp_path / "cache"), "PYTHONPATH": ""}
    for source in (wheel, f"git+{ROOT.as_uri()}"):
        subprocess.run([programs / "pip", "install", "--quiet", source], check=True)
        command = [programs / "jaxcredit", "calibrate", "--json", "--out", "results"]
        done = subprocess.run(command, cwd=tmp_path, env=variables, stdout=subprocess.PIPE, check=True)
        assert json.loads(done.stdout)["fits"][0]["status"] == "converged"
        subprocess.run([programs / "pip", "uninstall", "--quiet", "--yes", "jaxcredit"], check=True)
