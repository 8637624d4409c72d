"""The program among signals, code pages, broken caches and folders that cannot be written."""

import errno
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time

import pytest

from jaxcredit.cli.app import main

QUOTES = (
    "issuer,quote_date,tenor,spread_bp,recovery\nŽďárská Huť,2024-03-15,5Y,200,0.4\n北浜鋼材,2024-03-15,5Y,90,0.35\n"
)
PROGRAM = [sys.executable, "-m", "jaxcredit"]
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def test_a_narrow_code_page_and_a_cache_entry_cut_short(tmp_path):
    (tmp_path / "cds.csv").write_text(QUOTES, encoding="utf-8")
    settings = os.environ | {"PYTHONIOENCODING": "cp1252", "JAXCREDIT_CACHE": str(tmp_path / "cache")}

    def run():
        command = [*PROGRAM, "bootstrap", tmp_path / "cds.csv", "--rate", "0.04"]
        return subprocess.run(command, env=settings, capture_output=True, encoding="cp1252", check=True)

    first = run()
    assert "Ž\\u010fárská" in first.stdout and "\\u5317" in first.stdout
    entry = max((tmp_path / "cache").iterdir(), key=lambda path: path.stat().st_size)
    size = entry.stat().st_size
    entry.write_bytes(entry.read_bytes()[: size // 2])
    second = run()
    assert (second.stdout, second.stderr) == (first.stdout, first.stderr)
    assert entry.stat().st_size > 0.9 * size


def test_a_folder_that_cannot_be_written_fails_before_any_work(tmp_path, monkeypatch, capsys):
    def refuse(dir):
        assert dir == tmp_path
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setenv("JAXCREDIT_CACHE", "")
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    out = tmp_path / "new" / "results"
    assert main(["bootstrap", "not-even-read.csv", "--rate", "0.04", "--out", str(out)]) == 2
    assert (
        capsys.readouterr().err == f"jaxcredit: error: --out {out}: cannot write in this folder (Permission denied)\n"
    )
    assert not list(tmp_path.iterdir())


def start(*arguments, **settings):
    # A test run in the background inherits an ignored Ctrl-C.
    code = "import signal, sys; signal.signal(2, signal.default_int_handler); from jaxcredit.__main__ import run; run()"
    settings = os.environ | {"JAXCREDIT_CACHE": "", **settings}
    return subprocess.Popen([sys.executable, "-c", code, *arguments], env=settings, stderr=subprocess.PIPE, text=True)


@posix
@pytest.mark.parametrize(
    ("variable", "sign"),
    [("PYTHONPROFILEIMPORTTIME", "jaxlib"), ("JAX_LOG_COMPILES", "Finished jaxpr to MLIR")],
    ids=["importing", "compiling"],
)
def test_ctrl_c_is_quiet(variable, sign):
    with start("calibrate", **{variable: "1"}) as process:
        assert any(sign in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in rest and "terminate" not in rest


@posix
def test_sigterm_ends_a_coordinator_that_waits_for_its_peer():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    cluster = "--coordinator", f"127.0.0.1:{address[1]}", "--processes", "2", "--process-id", "0"
    with start("calibrate", *cluster) as process:
        while process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(address) == 0:
                    break
            time.sleep(0.1)
        process.terminate()
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 143
