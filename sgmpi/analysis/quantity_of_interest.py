"""The usual questions about a run. Each has one number at each node as its answer."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from sgmpi.analysis.caveats import NO_FIELD, NO_SPECIES, lacks_field, only_where
from sgmpi.analysis.result import Result
from sgmpi.analysis.statistics import Statistics
from sgmpi.analysis.wave_fits import RELAXES, Window, peak_doubts, rows_within
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import is_profile
from sgmpi.output.diagnostics.names import window_group

# What can be asked of a history within a window of time, with the help text of each option.
KINDS = {
    "rate": "the rate at which the amplitude grows, or if negative is damped",
    "frequency": "the wave's angular frequency",
    "peak": "the greatest size that the quantity reaches",
}
VALUE = "value"  # This kind asks for the quantity itself, at one time and place.


class Estimate(NamedTuple):
    """The answer to a `QuantityOfInterest`, in normalised units.

    Attributes
    ----------
    law
        The statistics of the number over the inputs.
    window
        The first and last time that any node used. It is None for a value.
    at
        For a value, the time and the place that were used.
    windows_differ
        Whether the nodes were fitted in different parts of `window`.
    relaxes
        For a rate that is relative to a level, it is "approach to" or "departure from".
    """

    law: Statistics
    window: tuple[float, float] | None
    at: dict[str, float]
    windows_differ: bool = False
    relaxes: str = ""


class QuantityOfInterest(NamedTuple):
    """One number to be worked out at each node of a result. All is in normalised units.

    Attributes
    ----------
    kind
        One of `KINDS`, or `VALUE`.
    quantity
        The name of a history, a profile or a mode.
    window
        The first and last time of a rate, a frequency or a peak.
    time
        The time of a value, by default the last.
    place
        The position of a profile's value along each axis, by default the middle.
    fixed_place
        Whether to interpolate each node's profile at that position. Otherwise the nearest cell is
        taken, which moves with an uncertain box.
    """

    kind: str
    quantity: str
    window: Window = None
    time: float | None = None
    place: Mapping[str, float] = {}
    fixed_place: bool = False

    def evaluate(self, result: Result) -> Estimate:
        """Return the statistics of this number in a result, with when and where it was taken."""
        if self.kind == VALUE:
            return self._value(result)
        if is_profile(self.quantity) or window_group(result.settings, self.quantity):
            what = "a profile" if is_profile(self.quantity) else "a time average"
            raise InputError(f"{self.quantity} is {what}, and only a history has a {self.kind}")
        return self._peak(result) if self.kind == "peak" else self._fit(result)

    def _fit(self, result: Result) -> Estimate:
        values = result.fitted(self.kind, self.quantity, self.window)
        windows_differ = any(
            np.unique(values[end]).size > 1
            for end in ("window_start", "window_end")
            if end in values.coords
        )
        law = result.statistics_without_warning(values)
        return Estimate(
            law, values.attrs["window"], {}, windows_differ, values.attrs.get(RELAXES, "")
        )

    def _peak(self, result: Result) -> Estimate:
        history = result.by_replica(self.quantity)
        history = history.isel(time=rows_within(history["time"].values, self.window))
        window = float(history["time"][0]), float(history["time"][-1])
        peak = abs(history).max("time").rename(f"the peak of {self.quantity}")
        peak = peak.assign_coords(doubt=("node", peak_doubts(result, self.quantity, history)))
        peak = only_where(peak, not lacks_field(result.settings, self.quantity), NO_FIELD)
        peak = only_where(peak, result.has_particles(self.quantity), NO_SPECIES)
        traits = result.traits_of(self.quantity)._replace(
            signed=False, resolution=_peak_resolution(history)
        )
        return Estimate(Statistics(result.chaos, peak, traits), window, {})

    def _value(self, result: Result) -> Estimate:
        values = result.by_node(self.quantity)
        if not values.size:
            raise InputError(f"{result.path} holds no {self.quantity} yet")
        at = {}
        for name in (str(name) for name in values.dims if name != "node"):
            known = values[name].values
            given = self.time if name == "time" else self.place.get(name)
            if given is None:
                at[name] = float(known[-1 if name == "time" else len(known) // 2])
            elif self.fixed_place and name in result.mesh.names:
                at[name] = given
            else:
                at[name] = float(known[np.abs(known - given).argmin()])
        law = result.statistics_without_warning(self.quantity, at, fixed_place=self.fixed_place)
        return Estimate(law, None, at)


def _peak_resolution(history: xr.DataArray) -> float:
    """Return how far a peak that falls between two times may exceed the values at them.

    For a parabola it is an eighth of the second difference. A peak at an end is exact.
    """
    sizes = np.nan_to_num(abs(history).transpose(..., "time").values)
    sizes = sizes.reshape(-1, history.sizes["time"])
    if sizes.shape[1] < 3:
        return 0.0
    bends = np.pad(abs(np.diff(sizes, 2)), ((0, 0), (1, 1)))
    return float(np.median(bends[np.arange(len(sizes)), sizes.argmax(axis=1)])) / 8
