"""The command line. Each command is a module with `arguments(parser)` and `main(options)`."""

import argparse
import importlib
import io
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import NoReturn

from sgmpi.cluster.launcher import launched_rank
from sgmpi.errors import InputError, RunError
from sgmpi.version import __version__

STOPPED = 75  # EX_TEMPFAIL: stopped early, with a checkpoint
COMMANDS = {
    "check": "validate a case, and show its cost",
    "cases": "list the shipped cases, or print one",
    "plot": "draw figures from results",
    "export": "write a result as CSV tables",
    "paper": "reproduce the paper's tests and figures",
    "bench": "time the kernels beside the memory floor",
    "scaling": "run or gather a scaling study",
    "doctor": "check MPI, PETSc, HDF5 and the kernel cache",
}
_ON_ALL_RANKS = ("run", "paper", "doctor")
_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _dispatch(words: list[str]) -> int:
    command = words.pop(0) if words and words[0] in COMMANDS else "run"
    asking = bool({"-h", "--help", "--version"} & set(words))
    if launched_rank() > 0 and (asking or command not in _ON_ALL_RANKS):
        return 0
    module = importlib.import_module(f"sgmpi.cli.{command}")
    parser = _Parser(
        prog="sgmpi" if command == "run" else f"sgmpi {command}",
        description=module.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if command == "run":
        parser.epilog = "other commands:\n" + "\n".join(
            f"  sgmpi {name:8} {job}" for name, job in COMMANDS.items()
        )
        parser.add_argument("--version", action="version", version=f"sgmpi {__version__}")
    module.arguments(parser)
    return int(module.main(parser.parse_args(words)))


def _report(message: str, shared: bool) -> None:
    """Say what went wrong, once. An error that is not `shared` by all ranks ends them all."""
    parallel = sys.modules.get("sgmpi.cluster.communicator")
    comm = parallel.world_if_started() if parallel else None
    if comm and not shared:
        comm.abort(message)
    if (comm.rank if comm else launched_rank()) == 0:
        print(f"sgmpi: {message}", file=sys.stderr, flush=True)
    # A launcher kills every rank as soon as one fails, so the others must not leave first.
    if comm:
        comm.barrier()
    elif launched_rank() > 0:
        time.sleep(3)


def main(words: Sequence[str] | None = None) -> int:
    # Ranks already fill the cores. This must come before numpy is imported.
    if not any(f"{library}_NUM_THREADS" in os.environ for library in _THREADS):
        os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREADS})
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        return _dispatch(list(sys.argv[1:] if words is None else words))
    except (InputError, RunError) as error:
        _report(str(error), shared=True)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _report("the reader of the output has gone", shared=False)
    except KeyboardInterrupt:
        _report("interrupted", shared=False)
    except Exception:
        _report(traceback.format_exc(), shared=False)
    return 1
