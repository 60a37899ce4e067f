"""The usual questions about a run, each of which has one number at each node."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.result import Result
from sgmpi.analysis.statistics import Statistics
from sgmpi.analysis.wave_fits import Window, rows_within
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.catalogue import is_profile

KINDS = {
    "rate": "the rate at which the amplitude grows, or if negative is damped",
    "frequency": "the wave's angular frequency",
    "peak": "the greatest size that the quantity reaches",
}
VALUE = "value"


class Estimate(NamedTuple):
    law: Statistics
    window: tuple[float, float] | None  # that was used
    at: dict[str, float]  # the nearest time and cell, for a value


class QuantityOfInterest(NamedTuple):
    kind: str  # of KINDS, or VALUE
    quantity: str
    window: Window = None
    time: float | None = None  # by default, the last
    place: Mapping[str, float] = {}  # by default, the middle

    def evaluate(self, result: Result) -> Estimate:
        if self.kind == VALUE:
            return self._value(result)
        if is_profile(self.quantity):
            raise InputError(f"{self.quantity} is a profile, and a {self.kind} is of a history")
        if self.kind == "peak":
            values = result.by_replica(self.quantity)
            values = values.isel(time=rows_within(values["time"].values, self.window))
            window = float(values["time"][0]), float(values["time"][-1])
            values = abs(values).max("time").rename(f"the peak of {self.quantity}")
        else:
            values = result.fitted(self.kind, self.quantity, self.window)
            window = values.attrs["window"]
        return Estimate(result.statistics_without_warning(values), window, {})

    def _value(self, result: Result) -> Estimate:
        values, at = result.by_node(self.quantity), {}
        if not values.size:
            raise InputError(f"{result.path} holds no {self.quantity} yet")
        for name in (str(name) for name in values.dims if name != "node"):
            known = values[name].values
            usual = known[-1 if name == "time" else len(known) // 2]
            given = self.time if name == "time" else self.place.get(name)
            at[name] = float(usual if given is None else known[np.abs(known - given).argmin()])
        return Estimate(result.statistics_without_warning(self.quantity, at), None, at)
