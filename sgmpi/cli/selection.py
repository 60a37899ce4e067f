"""Options that pick a quantity, a time and a place in a result, in its own units or in SI."""

import argparse
import math

from sgmpi.analysis.quantity_of_interest import KINDS
from sgmpi.analysis.result import Result
from sgmpi.cli.options import add_level, chosen_result
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import HISTORIES, PROFILES
from sgmpi.plots.labels import InSI, scale_of


def add_question(parser: argparse.ArgumentParser, also: str = "") -> None:
    add = parser.add_argument
    add(
        "--quantity",
        metavar="Q",
        help=f"{', '.join(HISTORIES + PROFILES)}; or a mode such as fourier[1]{also}. "
        "A species' own is as in ion/density (default: field_norm, or with no field temperature_x)",
    )
    for kind, meaning in KINDS.items():
        add(f"--{kind}", dest="asked", action="append_const", const=kind, default=[], help=meaning)
    add("--time", type=float, help="the time, or the snapshot nearest to it (default: the last)")
    add(
        "--at",
        action="append",
        default=[],
        metavar="AXIS=PLACE",
        help="a place in a profile, as in z=1.5 (default: the middle); may be repeated",
    )
    add(
        "--fit",
        type=float,
        nargs=2,
        metavar=("T0", "T1"),
        help="the window of a rate, a frequency or a peak",
    )
    add("--si", action="store_true", help="SI units, with --time, --fit and --at in s and m too")
    add_level(parser)


def chosen_results(options: argparse.Namespace, paths: list[str]) -> list[Result]:
    results = [chosen_result(path) for path in paths]
    for result in results if options.si else ():
        if not result.settings.units:
            raise InputError(f"--si: the case of {result.path} has no [units]")
        placed = options.at or options.fit or options.time is not None
        if placed and result.settings.units != results[0].settings.units:
            raise InputError("--si: with --time, --fit or --at, the results need the same [units]")
    return [InSI(each.path, like=results[0]) for each in results] if options.si else results


def chosen_times(
    options: argparse.Namespace, result: Result
) -> tuple[float | None, list[float] | None]:
    """The time and the window, in the case's units."""
    if options.time is not None and not math.isfinite(options.time):
        raise InputError(f"--time: must be a number, not {options.time}")
    if options.fit and not options.fit[0] < options.fit[1]:
        raise InputError("--fit: the window must go from an earlier time to a later one")
    if not 0 < options.level < 1:
        raise InputError(f"--level: a band's lies between 0 and 1, and {options.level} does not")
    seconds = scale_of(result, "time").in_si
    return options.time and options.time / seconds, options.fit and [
        t / seconds for t in options.fit
    ]


def chosen_place(
    options: argparse.Namespace, results: list[Result], lines: bool = True
) -> dict[str, float]:
    """Without `lines`, a result in 1D has no axis to cut."""
    through = {}
    for given in options.at:
        name, _, place = given.partition("=")
        try:
            through[name.strip().lower()] = float(place)
        except ValueError:
            raise InputError(f"--at {given}: write an axis and a number, as in z=1.5") from None
    meshes, metres = [result.mesh for result in results], scale_of(results[0], "position").in_si
    for name, place in through.items():
        axes = [mesh.axes[mesh.names.index(name)] for mesh in meshes if name in mesh.names]
        if not axes or (not lines and max(mesh.dimensions for mesh in meshes) == 1):
            raise InputError(f"--at {name}={place:g}: {results[0].path} has no such axis to cut")
        for low, high in ((axis.low * metres, axis.high * metres) for axis in axes):
            if not low <= place <= high:
                raise InputError(f"--at {name}={place:g}: {name} goes from {low:g} to {high:g}")
    return {name: place / metres for name, place in through.items()}
