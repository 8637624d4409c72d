"""Runs a command's work, and shows its report.

A command is `return deliver(run, lambda: build_the_report(...))`.
"""

import json
import sys
import warnings
from collections.abc import Callable

import jax

from jaxcredit.checks import InputError
from jaxcredit.cli.options import Run
from jaxcredit.cli.runtime import configure
from jaxcredit.precision import PrecisionWarning
from jaxcredit.reports.export import write_report
from jaxcredit.reports.parts import Report, plain, printable
from jaxcredit.reports.terminal import print_report


def deliver(run: Run, build: Callable[[], Report]) -> int:
    """Set up JAX, build the report, write and print it, and give the exit status."""
    if run.out is not None and any(place.is_file() for place in (run.out, *run.out.parents)):
        raise InputError(f"--out {run.out} must be a folder, and a file is in its way")
    configure(run.device, run.precision)
    # Notices wait for the end, so that bad input gets one message and the report can list them.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", PrecisionWarning)
        report = build()
    notices = list(dict.fromkeys(str(warning.message) for warning in caught))
    if run.precision == "float32":
        notices.append("computed in float32, where prices keep about five digits")
    if jax.process_index() == 0:
        page = None if run.out is None else write_report(report, run.out, notices)
        for notice in notices:
            say(f"notice: {notice}")
        if run.json:
            print(json.dumps(plain({**report.json, "notices": notices}), allow_nan=False))
        else:
            print_report(report)
        if page is not None:
            say(f"Wrote {page} and the files beside it.")
    return int(report.failed)


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)
