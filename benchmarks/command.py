"""The calibrate command from start to finish, with a cold and a warm compilation cache."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import ROOT, Result

PROGRAM = (
    "import sys; from jaxcredit.__main__ import run; status = run(); "
    "from benchmarks.harness import peak_memory_gb; print(peak_memory_gb()); sys.exit(status)"
)


def calibrate(data, issuer, folder):
    """Seconds, peak gigabytes, and how many calibration programs the cache then holds."""
    files = data / "bonds_us_2023-04-14.csv", "--curve", data / "curve_us_treasury_par.csv"
    command = [sys.executable, "-c", PROGRAM, "calibrate", *files, "--issuer", issuer, "--out", folder / "out"]
    environment = {**os.environ, "JAXCREDIT_CACHE": str(folder / "cache")}
    # An installed package has its bytecode, which a checkout gets only if Python may write it.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start = time.perf_counter()
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, float(done.stdout.split()[-1]), len(list((folder / "cache").glob("*-cache")))


def run(data):
    colds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as name:
            colds.append(calibrate(data, "ORCL", Path(name)))
            if len(colds) == 3:
                warm = statistics.median(calibrate(data, "ORCL", Path(name))[0] for _ in range(5))
                added = calibrate(data, "DIS", Path(name))[2] - colds[-1][2]
    cold, memory, _ = map(statistics.median, zip(*colds, strict=True))
    return [
        Result("`jaxcredit calibrate` of Oracle with its report, cold", cold, "s", 15, "median of 3", True),
        Result("The same with a warm compilation cache", warm, "s", 5, "median of 5", True),
        Result("Its peak memory, cold", memory, "GB", 1, "", True),
        Result("Programs compiled for a second issuer", added, "", 0, "Disney, 39 bonds", True),
    ]
