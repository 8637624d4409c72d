"""Progress on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator

import jax


@contextlib.contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call once for each finished row."""
    if not shown or total < 2 or jax.process_index():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)


def progress_lines(label: str, shown: bool) -> Callable[[str], None]:
    """A function that reports a stage, for work whose length is not known beforehand."""

    def say(stage: str) -> None:
        if shown and not jax.process_index():
            text = f"{label}: {stage}".removeprefix(": ")
            print("".join(filter(str.isprintable, text)), file=sys.stderr, flush=True)

    return say
