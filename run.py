"""Sets up a virtual environment in .venv, with only Python and pip, and runs a task in it.

python run.py example       fit the packaged example, and write its report to results/
python run.py test          run the tests; further arguments go to pytest, such as -m slow for the slow ones
python run.py accelerator   install CUDA support if there is an NVIDIA driver, then run tests and benchmarks
python run.py setup         install the development tools too, and stop
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def module(*arguments, **variables):
    """Run a module in the environment, and stop if it fails."""
    if status := subprocess.run([PYTHON, "-m", *arguments], cwd=ROOT, env={**os.environ, **variables}).returncode:
        sys.exit(status)


def install(extras=""):
    """Install the project, unless this version of pyproject.toml is installed with these extras."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()).hexdigest()
    marker = ENVIRONMENT / f"installed-{digest[:16]}"
    if not marker.exists():
        print(f"Installing jaxcredit in {ENVIRONMENT}", file=sys.stderr)
        if not PYTHON.exists():
            venv.create(ENVIRONMENT, with_pip=True)
        module("pip", "install", "--quiet", "--editable", f".[{extras}]" if extras else ".")
        marker.touch()


def cuda_extra():
    """The extra that suits the NVIDIA driver, or None if there is no driver."""
    if not shutil.which("nvidia-smi"):
        return None
    query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    major = subprocess.run(query, capture_output=True, text=True).stdout.partition(".")[0]
    return None if not major.isdigit() else "cuda13" if int(major) >= 580 else "cuda12"


def main(task="", *arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("jaxcredit needs Python 3.11 or later")
    if task == "example":
        install()
        module("jaxcredit", "calibrate", "--out", "results", *arguments)
    elif task == "test":
        install("test")
        module("pytest", "--numprocesses", "2", "--dist", "loadfile", "-m", "not slow and not release", *arguments)
    elif task == "accelerator":
        extra = cuda_extra()
        install(f"test,{extra}" if extra else "test")
        module("jaxcredit", "devices", "--device", "gpu" if extra else "auto")
        # Tests and benchmarks start further processes, which need their share of the GPU's memory.
        module("pytest", "-m", "not release", XLA_PYTHON_CLIENT_PREALLOCATE="false")
        module("benchmarks", *arguments, XLA_PYTHON_CLIENT_PREALLOCATE="false")
    elif task == "setup":
        install("test,dev")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
