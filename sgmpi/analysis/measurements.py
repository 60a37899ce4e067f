"""A file of measurements, and what a result predicts for each of its rows."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from sgmpi.analysis.export.si_factors import conversion_to_si
from sgmpi.analysis.places import FixedPlace
from sgmpi.analysis.quantity_of_interest import KINDS, VALUE, QuantityOfInterest
from sgmpi.analysis.result import Result
from sgmpi.case.reading.spreadsheets import Spreadsheet
from sgmpi.errors import InputError
from sgmpi.mesh import AXES
from sgmpi.output.diagnostics.catalogue import density_under, is_profile

_OF_A_HISTORY = re.compile(rf"({'|'.join(KINDS)})\s*\((.*)\)", re.IGNORECASE)
# The other names that a column may have.
_ALSO = {"time": ["t"], "error": ["sigma", "std", "uncertainty"], "value": ["measured"]}


class Measured(NamedTuple):
    """The rows of one quantity, in normalised units. Every array is over those rows."""

    question: QuantityOfInterest
    at: dict[str, np.ndarray]  # the time, and a profile's position along each axis
    value: np.ndarray
    error: np.ndarray
    predicted: xr.DataArray  # over the nodes and any replicas, and then "row"


def _find(sheet: Spreadsheet, name: str) -> int | None:
    found = (sheet.find(each) for each in (name, *_ALSO.get(name, ())))
    return next((index for index in found if index is not None), None)


def _required(sheet: Spreadsheet, name: str) -> int:
    index = _find(sheet, name)
    if index is None:
        raise InputError(
            f"{sheet.label}: has no column '{name}'. It needs a heading with quantity, value and "
            "error, and with time, x, y and z where they apply"
        )
    return index


def _question(name: str) -> QuantityOfInterest:
    found = _OF_A_HISTORY.fullmatch(name)
    if found:
        return QuantityOfInterest(found[1].lower(), found[2].strip())
    return QuantityOfInterest(VALUE, name)


class _RowError(InputError):
    """A fault in one of a quantity's rows."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def _check(wrong: np.ndarray, cause: str) -> None:
    if wrong.any():
        raise _RowError(int(wrong.argmax()), cause)


def _in_history(result: Result, quantity: str, time: np.ndarray) -> xr.DataArray:
    """Return a history at these times, by a cubic spline between its rows."""
    history = result.by_replica(quantity).transpose(..., "time")
    times, slack = history.time.values, result.settings.time.step / 2
    span = f"t = 0 to {result.settings.user_units.time(times[-1])}"
    _check((time < -slack) | (time > times[-1] + slack), f"its time is outside the run, {span}")
    if len(times) == 1:
        values = history.values.repeat(len(time), axis=-1)
    else:
        values = CubicSpline(times, np.nan_to_num(history.values), axis=-1)(time.clip(0, times[-1]))
    return xr.DataArray(values, dims=(*history.dims[:-1], "row"))


def _in_profile(result: Result, quantity: str, at: dict[str, np.ndarray]) -> xr.DataArray:
    """Return a profile at these places, each in the snapshot of its own time."""
    if "time" in at:
        gaps = abs(np.subtract.outer(at["time"], result.profiles.time.values))
        missed = gaps.min(axis=1, initial=np.inf) > result.settings.time.step / 2
        _check(missed, "the run has no snapshot at its time; see output.snapshots")
    if "phase" in at:
        _check(abs(at["phase"] - 0.5) > 0.5, "its phase must be a share of the period, from 0 to 1")
    profile, density_name = result.by_replica(quantity), density_under(quantity)
    density = result.by_replica(density_name) if density_name else None
    rows = []
    for row in range(len(at["x"])):
        place = FixedPlace(
            result.box, profile, {name: float(each[row]) for name, each in at.items()}
        )
        if not place.inside().all():
            raise _RowError(row, "its place is outside the box, at one node or more")
        extrapolate = density is None and result.traits_of(quantity).signed
        rows.append(
            place.interpolate(profile, density, extrapolate=extrapolate).reset_coords(drop=True)
        )
        if rows[-1].isnull().any():
            raise _RowError(row, "there is no plasma at its place, at one node or more")
    return xr.concat(rows, "row").transpose(..., "row")


def _predicted(
    result: Result, question: QuantityOfInterest, at: dict[str, np.ndarray]
) -> tuple[xr.DataArray, dict[str, np.ndarray]]:
    """Return what the result gives for a quantity's rows, and the coordinates that they use."""
    quantity = question.quantity
    dimensions = set(result.by_node(quantity).dims) - {"node"}
    if not dimensions <= {"time", "phase", *AXES}:
        raise InputError(f"{quantity} is neither a history nor a profile")
    needed = [] if question.kind != VALUE else [name for name in at if name in dimensions]
    for name, values in at.items():
        if name in needed:
            _check(np.isnan(values), f"{quantity} needs a value in the column {name}")
        elif name in AXES and not is_profile(quantity) and not quantity.startswith("probes/"):
            _check(np.isfinite(values), f"{quantity} is a history, so leave {name} empty")
    used = {name: at[name] for name in needed}
    if question.kind != VALUE or not dimensions:
        if dimensions:
            number = question.evaluate(result).law.node_values.array.reset_coords(drop=True)
        else:
            number = result.by_replica(quantity)
        return number.expand_dims(row=len(at["time"]), axis=-1), used
    if is_profile(quantity):
        return _in_profile(result, quantity, used), used
    return _in_history(result, quantity, used["time"]), used


def read_measurements(
    result: Result, path: Path, *, si: bool, window: list[float] | None
) -> tuple[list[Measured], list[str]]:
    """Return a file's measurements by their quantities, and any notes on the file.

    With `si` its numbers are in SI. `window` is that of any rate, frequency or peak among them.
    """

    def unit(name: str) -> float:
        return conversion_to_si(result.settings, name).factor if si else 1.0

    sheet = Spreadsheet(path, str(path))
    names = np.array(sheet.texts(_required(sheet, "quantity")))
    value, error = (sheet.numbers(_required(sheet, name)) for name in ("value", "error"))
    if not (error > 0).all():
        raise sheet.fault(
            int((error <= 0).argmax()), "its error, a standard deviation, must be positive"
        )
    coordinates = {}
    for name in "time", "phase", *AXES:
        index = _find(sheet, name)
        given = np.full(len(names), np.nan) if index is None else sheet.numbers(index, gaps=True)
        size = 1 if name == "phase" else unit("time" if name == "time" else "position")
        coordinates[name] = given / size
    found = []
    for name in dict.fromkeys(names):
        rows = np.flatnonzero(names == name)
        question = _question(str(name))._replace(window=window)
        try:
            predicted, at = _predicted(
                result, question, {k: v[rows] for k, v in coordinates.items()}
            )
        except InputError as fault:
            raise sheet.fault(rows[getattr(fault, "row", 0)], str(fault)) from None
        is_rate = question.kind in ("rate", "frequency")
        size = 1 / unit("time") if is_rate else unit(question.quantity)
        found.append(
            Measured(
                question, at, value[rows] / size, error[rows] / size, predicted.rename(str(name))
            )
        )
    notes = list(sheet.notes)
    if any(re.search(r"[(\[]", name) for name in sheet.names):
        used = "s, m, eV and other SI units" if si else "the case's normalised units; see --si"
        notes.append(
            f"{path}: the units in its heading are not read. Its numbers are taken in {used}"
        )
    return found, notes
