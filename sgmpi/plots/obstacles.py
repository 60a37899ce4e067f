"""The reasons for which a kind of figure cannot be drawn from some results."""

from sgmpi.analysis.caveats import NO_PLASMA
from sgmpi.analysis.quantity_of_interest import VALUE
from sgmpi.analysis.result import Result
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import density_under, is_profile
from sgmpi.output.diagnostics.names import AVERAGE, PHASES, window_group
from sgmpi.plots import outcomes, spectra
from sgmpi.plots.animations import animates_maps
from sgmpi.plots.canvas import FigureOptions, Results, has_maps, has_spread, varied_inputs
from sgmpi.plots.wall_figures import has_wall_data

KINDS_OF_ONE_NUMBER = "probability", "response"  # These show a `QuantityOfInterest`.
_KINDS_OF_SNAPSHOTS = "profiles", "maps", "phase-space", "distribution", "animation"
_KINDS_OF_ANY_PROFILE = "maps", "sobol", *KINDS_OF_ONE_NUMBER
_GROUP_OF_KIND = {"averages": AVERAGE, "phases": PHASES, "energies": AVERAGE, "processes": AVERAGE}
_KINDS_OF_A_GAS = "cross-sections", "processes"


def obstacle(kind: str, results: Results, options: FigureOptions) -> str | None:
    """Return why this kind of figure cannot be drawn, or None if it can."""
    for result in results:
        if not len(result.history.time):
            return f"{result.path} holds no step yet"
        if kind in _KINDS_OF_A_GAS and not result.settings.gas:
            return f"{result.path} has no gas"
        reason = (
            _lack_of_inputs(kind, result)
            or _lack_of_averages(kind, result, options)
            or _lack_of_data(kind, result, options)
            or _mismatch(kind, result, results[0], options)
        )
        if reason:
            return reason
    if kind == "animation" and len(results) > 1:
        return "an animation is of one result"
    if kind in _KINDS_OF_A_GAS and len(results) > 1:
        return "the figures of a gas are of one result"
    if kind == "phases" and len(results) > 1:
        return "the maps of the phases are of one result"
    return None


def _lack_of_averages(kind: str, result: Result, options: FigureOptions) -> str | None:
    if kind not in _GROUP_OF_KIND:
        suited = _KINDS_OF_ANY_PROFILE if is_profile(options.quantity) else KINDS_OF_ONE_NUMBER
        if window_group(result.settings, options.quantity) and kind not in (*suited, "walls"):
            return f"{options.quantity} is a time average; see --kind averages or response"
        return None
    try:
        getattr(result, _GROUP_OF_KIND[kind])
    except InputError as error:
        return str(error)
    if kind == "energies" and not result.settings.kinetic:
        return f"{result.path} is of a fluid, which has no energy distribution"
    return None


def _needs_snapshots(kind: str, options: FigureOptions) -> bool:
    if kind in ("sobol", *KINDS_OF_ONE_NUMBER):
        return is_profile(options.quantity)
    return kind in _KINDS_OF_SNAPSHOTS


def _needs_phase_space(kind: str, result: Result, options: FigureOptions) -> bool:
    if kind == "animation":
        return not animates_maps(result, options)
    return kind in ("phase-space", "distribution")


def _lack_of_inputs(kind: str, result: Result) -> str | None:
    if kind == "sobol" and len(varied_inputs(result)) < 2:
        reason = f"Sobol indices need two inputs or more, and {result.path} has fewer"
        return reason if len(result.inputs) < 2 else f"{reason} whose order is above 0"
    if kind in KINDS_OF_ONE_NUMBER and not result.inputs:
        return f"{result.path} has no uncertain input"
    if kind in KINDS_OF_ONE_NUMBER and not has_spread(result):
        return f"{result.path} has order 0, which shows no spread; raise chaos.order"
    return None


def _lack_of_data(kind: str, result: Result, options: FigureOptions) -> str | None:
    if kind == "walls" and not has_wall_data(result):
        return f"{result.path} has no wall that floats or has absorbed a particle"
    if kind == "spectrum":
        reason = spectra.obstacle(result, options.cut.along, options.window)
        return f"{result.path} {reason}" if reason else None
    averaged = window_group(result.settings, options.quantity)
    if _needs_snapshots(kind, options) and not (averaged or len(result.profiles.time)):
        return f"{result.path} holds no snapshot"
    if kind == "maps" and not has_maps(result):
        return f"{result.path} has one space dimension; see --kind profiles"
    if _needs_phase_space(kind, result, options):
        if not result.settings.kinetic:
            return f"{result.path} is of a fluid, which has no phase space"
        if not result.settings.output.phase_space:
            return f"{result.path} kept no phase space, since output.phase_space is false"
    needs_plasma = options.asked == VALUE and density_under(options.quantity)
    if kind in KINDS_OF_ONE_NUMBER and needs_plasma:
        question = options.question([result])
        if not outcomes.nodes_with_value(result, question).any():
            return f"{result.path} has no {options.quantity} at that place: {NO_PLASMA}; see --at"
    return None


def _mismatch(kind: str, result: Result, first: Result, options: FigureOptions) -> str | None:
    """Return why a result cannot share this figure with the first result, or None."""
    same_inputs = varied_inputs(result) == varied_inputs(first)
    if kind == "response" and not same_inputs:
        return f"{result.path} and {first.path} have different inputs"
    by_species = _needs_snapshots(kind, options) or kind in _GROUP_OF_KIND
    if by_species and result.species != first.species:
        return f"{result.path} and {first.path} have different species"
    if kind in ("walls", "overview") and result.settings.open != first.settings.open:
        return f"only one of {result.path} and {first.path} is an open run"
    of_profile = kind == "sobol" and is_profile(options.quantity)
    with_maps = [has_maps(result), has_maps(first)]
    if of_profile and any(with_maps) and not (same_inputs and all(with_maps)):
        return "maps of several results' indices need the same inputs and axes"
    return None
