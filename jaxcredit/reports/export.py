"""Writes a report as CSV tables and one self-contained HTML page."""

import base64
import csv
import html
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxcredit.io.atomic import write_files
from jaxcredit.reports.parts import Heading, Plot, Report, Table, Text, printable
from jaxcredit.reports.plots import render_png

_PAGE_ROWS = 300
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2328; max-width: 1040px; margin: 2.5rem auto; padding: 0 1.5rem }
h1 { font-size: 1.7rem; margin-bottom: .4rem }
h2 { font-size: 1.25rem; margin-top: 2.6rem; padding-bottom: .3rem; border-bottom: 2px solid #1f5fa8 }
h3 { font-size: 1rem; margin: 1.8rem 0 .5rem }
h1, h2, p, li { overflow-wrap: anywhere }
img { width: 100%; height: auto }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; min-width: 50% }
th, td { padding: .25rem .75rem; text-align: left; white-space: nowrap }
th { border-bottom: 1.5px solid #59636e }
tbody tr:nth-child(even) { background: #f4f6f8 }
.number { text-align: right }
.warning { background: #fff6e5; border-left: 4px solid #e08214; padding: .5rem .9rem }
.aside, footer { color: #59636e; font-size: 13px }
footer { margin-top: 3rem; padding-top: .6rem; border-top: 1px solid #d1d9e0 }
@media print { h2, h3 { break-after: avoid } img, tr { break-inside: avoid } }
"""


def write_report(report: Report, folder: Path, notices: Sequence[str] = ()) -> Path:
    """Write the page, the named tables and plots, and the report's other files. Gives the page's path."""
    files, body = dict(report.files), [f"<h1>{_escape(report.title)}</h1>"]
    for part in report.parts:
        if isinstance(part, Heading):
            body.append(f"<h2>{_escape(part.text)}</h2>")
        elif isinstance(part, Text):
            body.append(f'<p class="{"warning" if part.warning else "text"}">{_escape(part.text)}</p>')
        elif isinstance(part, Plot):
            image = render_png(part)
            source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
            body.append(f'<h3>{_escape(part.title)}</h3><img alt="{_escape(part.title)}" src="{source}">')
            if part.name:
                files[f"{report.command}-{part.name}.png"] = image
        else:
            if part.page:
                body.append(_html_table(part))
            if part.name:
                files[f"{report.command}-{part.name}.csv"] = _csv(part)
    if notices:
        items = "".join(f"<li>{_escape(notice)}</li>" for notice in notices)
        body.append(f'<h2>Assumptions</h2><ul class="aside">{items}</ul>')
    page = folder / f"{report.command}-report.html"
    files[page.name] = _page(report, body).encode()
    write_files({folder / name: content for name, content in files.items()})
    for stale in (folder / name for name in report.superseded):
        # Kept, but where no command will take it for the result of this run.
        if stale.exists():
            stale.replace(stale.with_suffix(".superseded"))
    return page


def _escape(text: str) -> str:
    return html.escape(printable(text))


def _page(report: Report, body: list[str]) -> str:
    content = "\n".join(body)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{_escape(report.title)}</title><style>{_STYLE}</style></head>\n<body>\n{content}\n"
        f"<footer>Made by <code>jaxcredit {report.command}</code>.</footer></body></html>\n"
    )


def _html_table(table: Table) -> str:
    rows, numeric, hidden = table.formatted(_PAGE_ROWS)

    def line(tag: str, cells: Sequence[str]) -> str:
        opened = (f'<{tag} class="number">' if number else f"<{tag}>" for number in numeric)
        return (
            "<tr>"
            + "".join(f"{start}{_escape(cell)}</{tag}>" for start, cell in zip(opened, cells, strict=True))
            + "</tr>"
        )

    more = f'<p class="aside">{hidden:,} more rows are in the CSV files.</p>' if hidden else ""
    return (
        f'<h3>{_escape(table.title)}</h3><div class="table"><table><thead>{line("th", list(table.columns))}</thead>'
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table></div>{more}"
    )


def _csv(table: Table) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in [tuple(table.columns), *table.rows()])
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _inert(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
