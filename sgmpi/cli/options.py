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
    """A positive whole number, also as 1e7."""
    try:
        value = float(text)
    except ValueError:
        value = 0.0
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, not '{text}'")
    return int(value)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key, as in particles.count=1e7; may be repeated",
    )


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a TOML file, or a shipped case's name")
    add_overrides(parser)


def add_level(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--level", type=float, default=0.9, help="the probability within a band (default: 0.9)"
    )


def chosen_case(options: argparse.Namespace) -> "Case":
    from sgmpi.case import load_case
    from sgmpi.case.reading.overrides import parse_assignment

    return load_case(options.case, dict(map(parse_assignment, options.set)))


def tell(message: str) -> None:
    """A line that is no part of a command's output."""
    print(printable(f"sgmpi: {message}"), file=sys.stderr, flush=True)


def chosen_result(path: str) -> "Result":
    from sgmpi.analysis.result import open_result

    result = open_result(path)
    for alarm in result.verdict.alarms:
        tell(f"warning: {path}: {alarm}")
    return result


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {path}: {error.strerror}") from None


@contextmanager
def saving(path: Path) -> Iterator[Path]:
    """Around the writing of a figure or a table: makes its folder, and names it when done."""
    make_folder(path.parent)
    try:
        yield path
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(printable(path))
