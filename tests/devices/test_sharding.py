import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxcredit.batch import sharding
from tests.devices.batch_program import batches

PROGRAM = [sys.executable, "-m", "tests.devices.batch_program"]
# With loopback as its only interface, nothing that the processes open is reachable from outside.
ISOLATED = ["unshare", "--map-root-user", "--net"]


@pytest.fixture(scope="module")
def on_one_device():
    return batches(jax.devices()[:1])


def assert_all_equal(command, expected, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {"JAX_PLATFORMS": "cpu", **variables}
    done = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout.splitlines()[-1])
    assert len(results) == 2
    for result in results:
        np.testing.assert_allclose(result["prices"], expected["prices"], rtol=0, atol=1e-10)
        np.testing.assert_allclose(result["errors_bp"], expected["errors_bp"], rtol=0, atol=0.01)


@pytest.mark.slow
def test_two_and_four_devices_equal_one(on_one_device):
    assert_all_equal([*PROGRAM, "devices"], on_one_device, JAX_NUM_CPU_DEVICES="4")


@pytest.mark.slow
def test_two_processes_on_loopback_equal_one(on_one_device, tmp_path):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare, for a network namespace that has only loopback")
    assert_all_equal([*ISOLATED, *PROGRAM, "processes", str(tmp_path / "fits.jsonl")], on_one_device)
    assert len((tmp_path / "fits.jsonl").read_text().splitlines()) == 1 + 7


def test_rows_in_lockstep_as_on_a_gpu_equal_one_at_a_time(on_one_device, monkeypatch):
    monkeypatch.setattr(sharding, "_in_lockstep", lambda device: True)
    result = batches(jax.devices()[:1])
    np.testing.assert_allclose(result["prices"], on_one_device["prices"], rtol=0, atol=1e-10)
    np.testing.assert_allclose(result["errors_bp"], on_one_device["errors_bp"], rtol=0, atol=0.01)
