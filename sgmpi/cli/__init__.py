"""The command line. Each command is a module with `arguments(parser)` and `main(options)`."""

import argparse
import importlib
import io
import logging
import os
import re
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from sgmpi.cli.options import tell
from sgmpi.cluster.launcher import launched_rank
from sgmpi.cluster.operating_system import require_posix
from sgmpi.errors import InputError, RunError
from sgmpi.text import LOG
from sgmpi.version import __version__

STOPPED = 75  # the exit status of a run that stopped early with a checkpoint: EX_TEMPFAIL
COMMANDS = {
    "check": "validate a case, and show its cost",
    "cases": "list the shipped cases, or print one",
    "stats": "give the statistics of a rate, a frequency, a peak or a value",
    "plot": "draw figures from results",
    "export": "write a result as CSV tables",
    "calibrate": "infer the inputs from measurements, and predict with them",
    "merge": "join results that differ only in their seeds, as replicas",
    "paper": "reproduce the paper's tests and figures",
    "bench": "time the kernels beside the memory floor",
    "scaling": "run or gather a scaling study",
    "doctor": "check MPI, PETSc, HDF5 and the kernel cache",
}
_ON_ALL_RANKS = ("run", "paper", "doctor")
_NEED_POSIX = (
    "run",
    "merge",
    "paper",
    "bench",
    "doctor",
)  # `scaling` needs it only to launch runs.
_THREADED_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "BLIS")
_NEGATIVE_NUMBER = re.compile(r"-((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)$", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    """A parser that raises an `InputError`, so that only one rank prints it."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # The pattern that argparse has for this takes a number such as -4e7 for an option.
        self._negative_number_matcher = _NEGATIVE_NUMBER

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


@contextmanager
def _progress_lines(wanted: bool) -> Iterator[None]:
    """Show what the library logs while it is busy for long."""
    handler, level = logging.StreamHandler(), LOG.level
    handler.setFormatter(logging.Formatter("sgmpi: %(message)s"))
    if wanted:
        LOG.addHandler(handler)
        LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


def _names_command(words: list[str]) -> bool:
    """Return whether the first word is a command, and not a case to run."""
    if words[:1] == ["run"] and Path("run").is_file():  # It is a case, unless a case follows it.
        return len(words) > 1 and not words[1].startswith("-")
    return bool(words) and words[0] in (*COMMANDS, "run")


def _dispatch(words: list[str]) -> int:
    """Parse the words, run their command, and return its exit status."""
    command = words.pop(0) if _names_command(words) else "run"
    wants_help = bool({"-h", "--help", "--version"} & set(words))
    if launched_rank() > 0 and (wants_help or command not in _ON_ALL_RANKS):
        return 0
    if command in _NEED_POSIX and not wants_help:
        require_posix("running a case" if command == "run" else f"`sgmpi {command}`")
    module = importlib.import_module(f"sgmpi.cli.{command}")
    parser = _Parser(
        prog="sgmpi" if command == "run" else f"sgmpi {command}",
        description=module.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if command == "run":
        parser.epilog = "other commands:\n" + "\n".join(
            f"  sgmpi {name:9} {job}" for name, job in COMMANDS.items()
        )
        parser.add_argument("--version", action="version", version=f"sgmpi {__version__}")
    module.arguments(parser)
    options = parser.parse_args(words)
    quiet = getattr(options, "quiet", False)
    with _progress_lines(wanted=launched_rank() == 0 and not quiet):
        return int(module.main(options))


def _report(message: str, *, shared: bool) -> None:
    """Say what went wrong, once. An error that is not `shared` by all ranks ends them all."""
    parallel = sys.modules.get("sgmpi.cluster.communicator")
    comm = parallel.world_if_started() if parallel else None
    if comm and not shared:
        comm.abort(message)
    if (comm.rank if comm else launched_rank()) == 0:
        tell(message)
    # A launcher kills every rank as soon as one fails, so the others must not leave first.
    if comm:
        comm.barrier()
    elif launched_rank() > 0:
        time.sleep(3)


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's own, and return its exit status.

    The status is 0 for success, 2 for bad input, `STOPPED` for a run that stopped early with a
    checkpoint, and 1 for any other failure.
    """
    # Ranks already fill the cores. This must come before numpy is imported.
    if not any(f"{library}_NUM_THREADS" in os.environ for library in _THREADED_LIBRARIES):
        os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREADED_LIBRARIES})
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        return _dispatch(list(sys.argv[1:] if words is None else words))
    except (InputError, RunError) as error:
        _report(str(error), shared=True)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # This happens under `| head`.
        # Python flushes its output at exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _report("the reader of the output has gone", shared=False)
    except KeyboardInterrupt:
        _report("interrupted", shared=False)
    except Exception:
        _report(traceback.format_exc(), shared=False)
    return 1
