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
from jaxcredit.io.export import write_report
from jaxcredit.io.report import Heading, Report, Table, Text, plain, printable
from jaxcredit.precision import PrecisionWarning

_TERMINAL_ROWS = 130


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
            _print(report)
        if page is not None:
            say(f"Wrote {page} and the files beside it.")
    return int(report.failed)


def say(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)


def _print(report: Report) -> None:
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    console.print(printable(report.title), style="bold")
    for part in report.parts:
        if isinstance(part, Heading) and part.terminal:
            console.print(f"\n{printable(part.text)}", style="bold underline")
        elif isinstance(part, Text) and part.terminal:
            console.print(printable(part.text), style="yellow" if part.warning else None)
        elif isinstance(part, Table) and part.terminal:
            header, *lines = _lines(part)
            console.print(f"\n{printable(part.title)}", style="bold")
            console.print(header, style="cyan")
            console.print("\n".join(lines))


def _lines(table: Table) -> list[str]:
    """Aligned text. A narrow terminal wraps it, where a table widget would cut digits off."""
    from rich.cells import cell_len

    rows, numeric, hidden = table.formatted(_TERMINAL_ROWS)
    rows.insert(0, [printable(name) for name in table.columns])
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        space = " " * (width - cell_len(cell))
        return space + cell if right else cell + space

    lines = ["  ".join(map(padded, row, widths, numeric)).rstrip() for row in rows]
    return [*lines, f"... and {hidden:,} more rows; --out writes them all"] if hidden else lines
