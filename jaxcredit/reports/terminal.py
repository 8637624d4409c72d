"""Prints a report as text."""

from jaxcredit.reports.parts import Heading, Report, Table, Text, printable

_TERMINAL_ROWS = 130


def print_report(report: Report) -> None:
    """Write the parts that belong in a terminal to standard output."""
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    console.print(printable(report.title), style="bold")
    for part in report.parts:
        if isinstance(part, Heading) and part.terminal:
            console.print(f"\n{printable(part.text)}", style="bold underline")
        elif isinstance(part, Text) and part.terminal:
            console.print(printable(part.text), style="yellow" if part.warning else None)
        elif isinstance(part, Table) and part.terminal:
            header, *lines = _lines(part, console.encoding)
            console.print(f"\n{printable(part.title)}", style="bold")
            console.print(header, style="cyan")
            console.print("\n".join(lines))


def _lines(table: Table, encoding: str) -> list[str]:
    """Aligned text. A narrow terminal wraps it, where a table widget would cut digits off."""
    from rich.cells import cell_len

    rows, numeric, hidden = table.formatted(_TERMINAL_ROWS)
    rows.insert(0, [printable(name) for name in table.columns])
    rows = [[cell.encode(encoding, "backslashreplace").decode(encoding) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        space = " " * (width - cell_len(cell))
        return space + cell if right else cell + space

    lines = ["  ".join(map(padded, row, widths, numeric)).rstrip() for row in rows]
    return [*lines, f"... and {hidden:,} more rows; --out writes them all"] if hidden else lines
