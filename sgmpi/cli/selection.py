"""Options that pick a quantity, a time and a place in a result, in normalised units or in SI."""

import argparse
import math

from sgmpi.analysis.places import moving_axes, positions_at_nodes
from sgmpi.analysis.quantity_of_interest import KINDS
from sgmpi.analysis.result import Result
from sgmpi.cli.options import add_level, chosen_result, tell
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import HISTORIES, PROFILES, is_profile
from sgmpi.output.diagnostics.names import PHASES, window_group
from sgmpi.plots.labels import InSI, scale_of
from sgmpi.text import listed

# A position under this share of a cell, in a case with [units], was probably meant in metres.
_TINY_SHARE_OF_A_CELL = 0.02


def add_question(parser: argparse.ArgumentParser, also: str = "") -> None:
    """Add the options that `stats` and `plot` share. `also` extends the help of --quantity."""
    add = parser.add_argument
    add(
        "--quantity",
        metavar="Q",
        help=f"{', '.join(HISTORIES + PROFILES)}; or a mode such as fourier[1]{also}. "
        "A species' own is as in ion/density, and a probe's as in probes/NAME/potential. "
        "A time average is as in average/density or phases/density "
        "(default: field_norm, or with no field temperature_x)",
    )
    for kind, meaning in KINDS.items():
        add(f"--{kind}", dest="asked", action="append_const", const=kind, default=[], help=meaning)
    add("--time", type=float, help="the time, or the snapshot nearest to it (default: the last)")
    add(
        "--at",
        action="append",
        default=[],
        metavar="AXIS=PLACE",
        help="a place in a profile, as in z=1.5, or a phase, as in phase=0.25 (default: the "
        "middle); may be repeated",
    )
    add(
        "--fixed-place",
        action="store_true",
        help="interpolate at exactly that position, and do not take the nearest cell, which "
        "moves with an uncertain box",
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
    """Open the results. With --si they are all shown in the units that suit the first."""
    results = [chosen_result(path) for path in paths]
    if not options.si:
        return results
    has_time_or_place = options.at or options.fit or options.time is not None
    for result in results:
        if not result.settings.units:
            raise InputError(f"--si: the case of {result.path} has no [units]")
        if has_time_or_place and result.settings.units != results[0].settings.units:
            raise InputError("--si: with --time, --fit or --at, the results need the same [units]")
    return [InSI(each.path, like=results[0]) for each in results]


def span_text(
    options: argparse.Namespace, result: Result, quantity: str, low: float, high: float
) -> str:
    """Return a range of "time" or "position" as "0 to 12", in the units that the options use."""
    size = scale_of(result, quantity).in_si
    text = f"{low * size:g} to {high * size:g}"
    if options.si:
        return f"{text} {'s' if quantity == 'time' else 'm'}"
    return f"{text} in normalised units; --si takes SI" if result.settings.units else text


def _note_forgotten_si(options: argparse.Namespace, result: Result, given: str) -> None:
    """Point to --si, after a number so small that it looks like seconds or metres."""
    if result.settings.units and not options.si:
        tell(f"note: {given} is taken in normalised units; add --si for seconds and metres")


def chosen_times(
    options: argparse.Namespace, result: Result
) -> tuple[float | None, list[float] | None]:
    """Check --time, --fit and --level, and return the time and the window in normalised units."""
    if options.time is not None and not math.isfinite(options.time):
        raise InputError(f"--time: must be a number, not {options.time}")
    if options.fit and not options.fit[0] < options.fit[1]:
        raise InputError("--fit: the window must go from an earlier time to a later one")
    if not 0 < options.level < 1:
        raise InputError(
            f"--level: is a probability, so it must lie between 0 and 1, not {options.level:g}"
        )
    seconds = scale_of(result, "time").in_si
    half_step = result.settings.time.step / 2
    time = window = None
    if options.time is not None:
        time = options.time / seconds
        if 0 < time < half_step:
            _note_forgotten_si(options, result, f"--time {options.time:g}")
    if options.fit:
        start, end = options.fit
        window = [start / seconds, end / seconds]
        if 0 < end / seconds < half_step:
            _note_forgotten_si(options, result, f"--fit {start:g} {end:g}")
    return time, window


def _parse_places(options: argparse.Namespace) -> dict[str, float]:
    """Return the number that --at gives for each axis, as it was typed."""
    places: dict[str, float] = {}
    for given in options.at:
        name, _, number = given.partition("=")
        name = name.strip().lower()
        try:
            place = float(number)
        except ValueError:
            raise InputError(f"--at {given}: write an axis and a number, as in z=1.5") from None
        if name in ("t", "time"):
            raise InputError(f"--at {given}: is for a place; write --time {place:g}")
        if name in places and places[name] != place:
            raise InputError(f"--at: give only one of {name}={places[name]:g} and {name}={place:g}")
        places[name] = place
    return places


def _check_in_box(options: argparse.Namespace, result: Result, name: str, place: float) -> None:
    """Refuse a position outside the mean box, or with --fixed-place outside every node's box."""
    position = place / scale_of(result, "position").in_si
    axis = result.mesh.axes[result.mesh.names.index(name)]
    lowest = positions_at_nodes(result.box, name, share=0).min()
    highest = positions_at_nodes(result.box, name, share=1).max()
    low, high = (lowest, highest) if options.fixed_place else (axis.low, axis.high)
    slack = 1e-12 * axis.length  # The mean box's ends are sums over the nodes, and are rounded.
    if low - slack <= position <= high + slack:
        if 0 < abs(position) < _TINY_SHARE_OF_A_CELL * axis.spacing:
            _note_forgotten_si(options, result, f"--at {name}={place:g}")
        return
    span = f"{name} goes from {span_text(options, result, 'position', low, high)}"
    if name in moving_axes(result.box):
        span = f"over all the nodes, {span}" if options.fixed_place else f"in the mean box, {span}"
    if lowest <= position <= highest:
        span += "; the box reaches there at some nodes, and --fixed-place takes those"
    raise InputError(f"--at {name}={place:g}: {span}")


def chosen_place(
    options: argparse.Namespace, results: list[Result], lines: bool = True
) -> dict[str, float]:
    """Check --at and --fixed-place, and return the position along each axis in normalised units.

    `lines` says whether a line may be cut down to a point, as it is when one number is wanted.
    """
    if options.fixed_place and not lines:
        raise InputError("--fixed-place: is for --kind probability or response")
    if options.fixed_place and not is_profile(options.quantity or ""):
        raise InputError("--fixed-place: is for a profile, such as --quantity density")
    first = results[0]
    places = _parse_places(options)
    phase = {"phase": places.pop("phase")} if "phase" in places else {}
    if phase and window_group(first.settings, options.quantity or "") != PHASES:
        raise InputError("--at phase: is for a quantity such as phases/density")
    if not 0 <= phase.get("phase", 0) <= 1:
        raise InputError("--at phase: is a share of the period, from 0 to 1")
    for name, place in places.items():
        having_axis = [result for result in results if name in result.mesh.names]
        refusal = f"--at {name}={place:g}: {first.path} has no such axis to cut"
        if not having_axis:
            raise InputError(f"{refusal}, only {listed(first.mesh.names)}")
        if not lines and all(result.mesh.dimensions == 1 for result in results):
            raise InputError(
                f"{refusal}, since its figures show all of x; --kind probability or response "
                "shows one place"
            )
        for result in having_axis:
            _check_in_box(options, result, name, place)
    metres = scale_of(first, "position").in_si
    return {name: place / metres for name, place in places.items()} | phase
