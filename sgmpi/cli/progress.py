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

Update = Callable[[int, float], None]  # It takes the steps done and the time reached.


def on_terminal() -> bool:
    """Return whether the output goes to a terminal, unless SGMPI_PROGRESS says which to assume."""
    if wanted := os.environ.get("SGMPI_PROGRESS"):
        return wanted == "bar"
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if launched_ranks() is None:
        return True
    # Open MPI gives each rank a terminal even when its own output goes to a file.
    try:
        launcher_output = Path(f"/proc/{os.getppid()}/fd/1").readlink()
    except OSError:
        return False
    return str(launcher_output).startswith(("/dev/pts", "/dev/tty"))


def _time_text(value: float, style: str, units: "UserUnits | None") -> str:
    return units.time(value, style) if units else format(value, style)


@contextmanager
def _bar(first: int, total: int, units: "UserUnits | None") -> Iterator[Update]:
    """Show a bar during the block, and yield the function that moves it."""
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
    """Return a function that prints a line at each tenth of the run, and at least once a minute."""
    started = printed = time.monotonic()

    def update(step: int, reached: float) -> None:
        nonlocal printed
        now = time.monotonic()
        new_tenth = 10 * step // total > 10 * (step - 1) // total
        if new_tenth or now - printed > 60:
            seconds_each = (now - started) / (step - first)
            left = datetime.timedelta(seconds=round(seconds_each * (total - step)))
            moment = _time_text(reached, ".6g", units)
            print(f"step {step:>{len(str(total))}} of {total}, t = {moment}, {left} left")
            printed = now

    return update


@contextmanager
def progress(
    first: int, total: int, visible: bool, units: "UserUnits | None" = None
) -> Iterator[Update]:
    """Yield a function to call after each step of a run that goes from step `first` to `total`.

    It shows nothing unless `visible`. With the case's `units`, it shows the time as the user wrote
    it.
    """
    if not visible:
        yield lambda step, reached: None
    elif on_terminal():
        with _bar(first, total, units) as update:
            yield update
    else:
        yield _lines(first, total, units)
