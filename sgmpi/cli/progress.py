"""Progress: a bar on a terminal, and plain lines in a log."""

import datetime
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sgmpi.cluster.launcher import launched_ranks

if TYPE_CHECKING:
    from sgmpi.case.units import UserUnits

Update = Callable[[int, float], None]  # takes the steps done and the time reached


def on_terminal() -> bool:
    if wanted := os.environ.get("SGMPI_PROGRESS"):
        return wanted == "bar"
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if launched_ranks() is None:
        return True
    # Open MPI gives each rank a terminal even when its own output goes to a file.
    try:
        return str(Path(f"/proc/{os.getppid()}/fd/1").readlink()).startswith(
            ("/dev/pts", "/dev/tty")
        )
    except OSError:
        return False


def _time_text(value: float, style: str, units: "UserUnits | None") -> str:
    return units.time(value, style) if units else format(value, style)


@contextmanager
def _bar(first: int, total: int, units: "UserUnits | None") -> Iterator[Update]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("t = {task.fields[time]:<8}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    console = Console(force_terminal=True)
    with progress.Progress(*columns, console=console, refresh_per_second=4, transient=True) as bar:
        task = bar.add_task("", total=total, completed=first, time="")
        yield lambda step, reached: bar.update(
            task, completed=step, time=_time_text(reached, ".4g", units)
        )


def _lines(first: int, total: int, units: "UserUnits | None") -> Update:
    started = printed = time.monotonic()

    def update(step: int, reached: float) -> None:
        nonlocal printed
        now = time.monotonic()
        if 10 * step // total > 10 * (step - 1) // total or now - printed > 60:
            left = datetime.timedelta(
                seconds=round((now - started) / (step - first) * (total - step))
            )
            moment = _time_text(reached, ".6g", units)
            print(f"step {step:>{len(str(total))}} of {total}, t = {moment}, {left} left")
            printed = now

    return update


@contextmanager
def progress(
    first: int, total: int, visible: bool, units: "UserUnits | None" = None
) -> Iterator[Update]:
    if not visible:
        yield lambda step, reached: None
    elif on_terminal():
        with _bar(first, total, units) as update:
            yield update
    else:
        yield _lines(first, total, units)
