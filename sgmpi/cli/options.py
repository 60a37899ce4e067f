"""Options that several commands share."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sgmpi.errors import InputError
from sgmpi.text import printable

if TYPE_CHECKING:
    from sgmpi.analysis.result import Result
    from sgmpi.case import Case


def count(text: str) -> int:
    """Read an option that is a positive whole number, which may be written as 1e7."""
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, not '{text}'")
    return int(value)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """Add the option --set."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in particles.count=1e7; may be repeated",
    )


def add_case(parser: argparse.ArgumentParser) -> None:
    """Add the argument CASE, and the option --set."""
    parser.add_argument("case", metavar="CASE", help="a TOML file, or a shipped case's name")
    add_overrides(parser)


def add_level(parser: argparse.ArgumentParser) -> None:
    """Add the option --level."""
    parser.add_argument(
        "--level", type=float, default=0.9, help="the probability within a band (default: 0.9)"
    )


def chosen_case(options: argparse.Namespace) -> "Case":
    """Load the case that the options name, with their overrides."""
    from sgmpi.case import load_case
    from sgmpi.case.reading.overrides import parse_assignment

    return load_case(options.case, dict(map(parse_assignment, options.set)))


def tell(message: str) -> None:
    """Print a line to standard error, since it is no part of the command's output."""
    print(printable(f"sgmpi: {message}"), file=sys.stderr, flush=True)


def chosen_result(path: str) -> "Result":
    """Open a result, and warn at once of anything that makes it untrustworthy."""
    from sgmpi.analysis.result import open_result

    result = open_result(path)
    for alarm in result.verdict.alarms:
        tell(f"warning: {path}: {alarm}")
    return result


def make_folder(path: Path) -> None:
    """Make a folder and its parents, or raise `InputError` with the cause."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {path}: {error.strerror}") from None


@contextmanager
def saving(path: Path) -> Iterator[Path]:
    """Surround the writing of a file: make its folder first, and print its path after."""
    make_folder(path.parent)
    try:
        yield path
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(printable(path))
