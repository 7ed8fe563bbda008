"""Results on standard output, and notes and progress on standard error."""

import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from cmjax.training.loop import Progress

_SECONDS_BETWEEN_LINES = 10.0


def note(text: str) -> None:
    """Print plain text. Users' labels may hold brackets, which `rich` would take for markup."""
    _write_line(text, sys.stderr)


def result(text: str) -> None:
    _write_line(text, sys.stdout)


def _write_line(text: str, stream: TextIO) -> None:
    """In one write and at once, so that streams and processes that share a log keep their lines."""
    sys.stdout.flush()
    print(f"{text}\n", end="", file=stream, flush=True)


def track(epochs: Iterator["Progress"], most: int) -> Iterator["Progress"]:
    """Pass the epochs through, showing a bar on a terminal and an occasional line in a log."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = bars.BarColumn(), bars.TextColumn("{task.description}"), bars.TimeElapsedColumn()
    due = 0.0
    with bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("compiling", total=most)
        for progress in epochs:
            last, best = progress.history[-1], max(epoch.valid for epoch in progress.history)
            status = f"epoch {last.epoch}/{most}  valid {last.valid:.4f}  best {best:.4f}"
            bar.update(task, completed=last.epoch, description=status)
            if not console.is_terminal and time.monotonic() >= due:
                note(status)
                due = time.monotonic() + _SECONDS_BETWEEN_LINES
            yield progress
