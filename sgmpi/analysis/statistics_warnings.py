"""The reasons to doubt the statistics of one quantity."""

import numpy as np
import xarray as xr

from sgmpi.analysis.caveats import NO_INPUT, NO_PLASMA, WHY_MISSING
from sgmpi.analysis.error_bars import ErrorBars
from sgmpi.analysis.node_values import NodeValues
from sgmpi.analysis.wave_fits import fit_resolution, fit_warnings
from sgmpi.chaos.standard_errors import SPREAD_FAILS, SURROGATE_FAILS
from sgmpi.text import percentage


def warnings_of_fit(values: xr.DataArray) -> list[str]:
    """Return the doubts about a fit, leaving out the nodes that had nothing to fit."""
    if WHY_MISSING in values.attrs:
        values = values.dropna("node", how="all")
    return fit_warnings(values) if values.size else []


def all_warnings(values: NodeValues, errors: ErrorBars) -> list[str]:
    """Return the lines of `Statistics.warnings`."""
    found = [
        *values.traits.caveats,
        *warnings_of_fit(values.array),
        *missing_value_warnings(values),
        *_spread_warnings(values),
        *_order_warnings(values, errors),
    ]
    return found if values.chaos.inputs else [*found, NO_INPUT]


def quick_warnings(values: NodeValues) -> list[str]:
    """Return those warnings that need neither the expansion nor a large read."""
    if not values.dims or WHY_MISSING in values.array.attrs:
        return [*values.traits.caveats, *missing_value_warnings(values)]
    return list(values.traits.caveats)


def missing_value_warnings(values: NodeValues) -> list[str]:
    """Return lines on the nodes that are left out because they have no value."""
    chaos, presence = values.chaos, values.presence
    cause = NO_PLASMA if values.traits.density is not None else None
    cause = values.array.attrs.get(WHY_MISSING, cause)
    lacks = f"{values.name} has no value" if cause else f"{values.name} is not finite"
    since = f", since {cause}" if cause else ""
    found = []
    if presence.nowhere.any():
        line = f"{lacks} at any node{_count(values, presence.nowhere)}{since}"
        if values.traits.density is not None:
            line += "; those statistics are given as zero"
        found.append(line)
    gaps = presence.nodes_with_gaps
    if gaps.any():
        extent = " in places," if values.dims else ""
        line = (
            f"{lacks}{extent} at {gaps.sum():,} of {chaos.nodes:,} nodes{since}; they "
            f"stand for {chaos.shares[gaps].sum():.0%} of the probability, and are left out"
        )
        if values.rests_on_one_node:
            line += ", and the one node that remains shows no spread"
        found.append(line)
    return found


def surrogate_warnings(values: NodeValues, errors: ErrorBars) -> list[str]:
    """Return a line if the expansion is far from the quantity between the nodes."""
    failing = _harmful(values, errors.surrogate_share > SURROGATE_FAILS)
    if not failing.any():
        return []
    since = ""
    if "time" in values.dims:
        times = values.labelled(np.ravel(failing)).any([d for d in values.dims if d != "time"])
        since = f", first at t = {float(times.time[times.values.argmax()]):.3g}"
    share = f"{'up to ' if values.dims else ''}{percentage(errors.surrogate_share[failing].max())}"
    return [
        f"the expansion does not hold {values.name}{_count(values, failing)}{since}: its error is "
        f"{share} of the variance, so the surrogate fails"
    ]


def _count(values: NodeValues, mask: np.ndarray) -> str:
    """Return words on how many times and places a mask marks, or none for a single number."""
    return f" for {mask.sum():,} of its {mask.size:,} values" if values.dims else ""


def _within_interpolation(values: NodeValues) -> np.ndarray:
    std = values.moment("variance").values ** 0.5
    return values.exceeds_rounding & ~values.swamped & (std < values.traits.interpolation_error())


def _near_noise(values: NodeValues) -> np.ndarray:
    variance = values.moment("variance").values
    return values.exceeds_rounding & (variance < 2 * values.traits.noise_variance())


def _spread_warnings(values: NodeValues) -> list[str]:
    """Return lines on a spread that may not be real."""
    found = []
    if (noisy := values.swamped).any():
        found.append(
            f"the spread of {values.name} cannot be told from noise{_count(values, noisy)}"
        )
    if (near := _near_noise(values)).any():
        found.append(
            f"the spread of {values.name} is near the particle noise{_count(values, near)}, and "
            "much of it may be that; particles.replicas = 8 would measure it and take it out"
        )
    if (unresolved := _within_interpolation(values)).any():
        found.append(
            f"the spread of {values.name} is within the error of interpolating between cells"
            f"{_count(values, unresolved)}, so it may be zero"
        )
    return found


def _harmful(values: NodeValues, faulty: np.ndarray | np.bool_) -> np.ndarray:
    """Return the part of a mask where there is a real spread for a fault to spoil.

    In a history or a profile, a tenth of the largest standard deviation is too small to matter.
    """
    variance = values.moment("variance").values
    least = max(values.traits.resolution, fit_resolution(values.array)) ** 2
    least = max(least, np.nanmax(variance, initial=0) / 100)
    real = values.exceeds_rounding & ~values.swamped & ~_within_interpolation(values)
    return faulty & real & (variance > least)


def _order_warnings(values: NodeValues, errors: ErrorBars) -> list[str]:
    """Return a line if the surrogate or the spread fails, which says what still holds."""
    surrogate = surrogate_warnings(values, errors)
    judged = _harmful(values, errors.surrogate_share > SURROGATE_FAILS if surrogate else np.True_)
    judged &= ~_near_noise(values)  # That has a warning of its own.
    if not judged.any():
        return []
    variance = values.moment("variance").values[judged].sum()
    share = float(np.sqrt((errors.std.values[judged] ** 2).sum() / variance))
    may_be_noise = values.traits.has_noise and not values.has_replicas
    remedy = "raise the order"
    if values.traits.has_noise:
        remedy += (
            f", or if noise is the cause, use more {'particles' if may_be_noise else 'replicas'}"
        )
    fails = f"with an error of {percentage(share)}; {remedy}"
    if not surrogate:
        return [f"the spread of {values.name} fails, {fails}"] if share > SPREAD_FAILS else []
    if share > SPREAD_FAILS:
        return [f"{surrogate[0]}. The spread fails too, {fails}"]
    holds = f"The mean and the spread still hold, the spread to {percentage(share)}"
    if may_be_noise:
        holds += ", though only replicas can show how much of it is noise"
    return [f"{surrogate[0]}. {holds}"]
