"""Results as tidy tables, with one row for each quantity at each time and place.

A table comes in pieces, since that of a large mesh would not fit in memory. A `group` is one of
`table_groups`. With `si`, values, times and places are in SI, with temperatures in eV, and the
column `unit` names the values' unit.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sgmpi.analysis.error_bars import ErrorBars
from sgmpi.analysis.export.si_factors import conversion_to_si
from sgmpi.analysis.places import moving_axes
from sgmpi.analysis.result import Result
from sgmpi.analysis.statistics import Statistics
from sgmpi.chaos.replicas import swamped
from sgmpi.output.diagnostics.catalogue import density_under, is_profile
from sgmpi.output.diagnostics.names import (
    AVERAGE,
    OVER_ENERGY,
    PHASES,
    PROCESS_POWER,
    folder_of,
    wall_of,
    without_species,
)
from sgmpi.output.storage import hdf5
from sgmpi.text import with_progress

_ENERGIES = "energies"  # the table of the average's energy distributions
_WALLS = "walls"  # and that of its other numbers for each wall
_PROCESSES = "processes"  # and that of the power lost to each process of a gas
_COPIES = 8  # A table takes about this many times the memory of its quantity's values.


def table_groups(result: Result) -> list[str]:
    """Return the tables that a result has."""
    groups = ["history", "profiles"]
    window = result.verdict.case.averaging
    if window and result.verdict.file.rows(AVERAGE):
        groups += [AVERAGE, *([PHASES] if result.settings.output.phases else [])]
        groups += [_ENERGIES] if window.energy_ranges else []
        groups += [_WALLS] if any(map(wall_of, result.quantities(AVERAGE))) else []
        groups += [_PROCESSES] if result.settings.gas else []
    return groups


def _table_of(name: str) -> str:
    """Return the table that has one of the average's quantities."""
    if without_species(name) in OVER_ENERGY:
        return _ENERGIES
    if name == PROCESS_POWER:
        return _PROCESSES
    return AVERAGE if is_profile(name) else _WALLS


def _pieces(result: Result, table: str) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Yield each quantity's dataset and full name, with its group's data at a few times."""
    group = AVERAGE if table in (_ENERGIES, _WALLS, _PROCESSES) else table
    data = getattr(result, group)
    names = result.quantities(group)
    if group == AVERAGE:
        names = [name for name in names if _table_of(name) == table]
    spans: list[dict[str, slice]] = [{}]
    for dimension in {"time", "phase"} & set(data.dims):
        count = data.sizes[dimension]
        row_bytes = _COPIES * data[names[0]].nbytes // max(count, 1)
        # An empty table still has a header.
        spans = [{dimension: rows} for rows in list(hdf5.pieces(count, row_bytes)) or [slice(0)]]
    pieces = [(name, rows) for name in names for rows in spans]
    for name, rows in with_progress(pieces, f"writing the {table}"):
        yield name, f"{group}/{name}" if group in (AVERAGE, PHASES) else name, data.isel(rows)


def _shared_columns(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a table in which a species' own coordinate of energy has the plain name."""
    return table.rename(columns={f"{folder_of(name)}energy": "energy"})


def _factor(result: Result, quantity: str, si: bool) -> float:
    return conversion_to_si(result.settings, quantity).factor if si else 1.0


def _axes_in(table: pd.DataFrame, result: Result) -> list[str]:
    return [axis for axis in result.mesh.names if axis in table]


def _add_shares_of_box(table: pd.DataFrame, result: Result) -> None:
    """For each axis whose ends are uncertain, add a column for how far along it each cell is."""
    for name, axis in zip(result.mesh.names, result.mesh.axes, strict=True):
        if name in table and name in moving_axes(result.box):
            table[f"{name}_share"] = (table[name] - axis.low) / axis.length


def _add_positions_at_nodes(table: pd.DataFrame, result: Result, si: bool) -> None:
    """For each column of shares of the box, add one for the cell's position at the row's node."""
    box, nodes = result.box, table["node"].to_numpy()
    for index, name in enumerate(result.mesh.names):
        if f"{name}_share" in table:
            position = box.low[index, nodes] + table[f"{name}_share"] * box.length[index, nodes]
            table[f"{name}_at_node"] = _factor(result, "position", si) * position


def _label_in_si(table: pd.DataFrame, result: Result, quantity: str) -> None:
    """Convert a table's times and places to SI, and add the unit of its values."""
    for name in {"time", "energy"} & set(table):
        table[name] *= conversion_to_si(result.settings, name).factor
    for axis in _axes_in(table, result):
        table[axis] *= conversion_to_si(result.settings, "position").factor
    table["unit"] = conversion_to_si(result.settings, quantity).symbol


def _plasma_probability(result: Result, data: xr.Dataset, quantity: str) -> np.ndarray | float:
    """Return the probability of plasma in each cell, or NaN for a quantity that needs none."""
    density = density_under(quantity)
    if density is None:
        return np.nan
    present = data[density].transpose(..., "node").values > 0
    return np.where(present.all(axis=-1), 1.0, present @ result.chaos.shares).ravel()


def _indices(result: Result, source: Statistics | ErrorBars) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name and values of each column of Sobol indices, or of their errors."""
    if len(result.inputs) > 1:
        for kind in "sobol_first", "sobol_total":
            for name, index in zip(result.inputs, getattr(source, kind).values, strict=True):
                yield f"{kind}_{name}", index.ravel()


def _errors(
    result: Result, errors: ErrorBars, levels: list[float], factor: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name of each column that has a standard error, with that error."""
    yield "mean", factor * errors.mean.values.ravel()
    yield "std", factor * errors.std.values.ravel()
    for level, error in zip(levels, errors.quantile(levels).values, strict=True):
        yield f"quantile_{level:g}", factor * error.ravel()
    yield from _indices(result, errors)


def statistics_table(
    result: Result, group: str, level: float, *, si: bool = False
) -> Iterator[pd.DataFrame]:
    """Yield the pieces of a table of statistics. `level` is the probability within the band."""
    for name, quantity, data in _pieces(result, group):
        factor = _factor(result, name, si)
        mean = data[f"{name}_mean"]
        table = (factor * (mean if mean.ndim else mean.expand_dims("row"))).to_dataframe("mean")
        table.insert(0, "quantity", name)
        variance = data[f"{name}_variance"].values.ravel()
        table["variance"] = factor**2 * variance
        table["std"] = table["variance"] ** 0.5
        if result.settings.replicas > 1:
            variance_error = data[f"{name}_variance_error"].values.ravel()
            table["mean_error"] = factor * data[f"{name}_mean_error"].values.ravel()
            table["variance_error"] = factor**2 * variance_error
            table["swamped"] = swamped(variance, variance_error)
        at = {each: data[each].values for each in ("time", "phase") if each in data.dims}
        law = result.statistics_without_warning(quantity, at)
        edges = law.band(level)
        for edge in edges:
            table[f"quantile_{float(edge['quantile']):g}"] = factor * edge.values.ravel()
        for column, values in _indices(result, law):
            table[column] = values
        if is_profile(name) or group == _WALLS:
            table["has_plasma"] = _plasma_probability(result, data, name)
        table = _shared_columns(table.reset_index(drop=not mean.ndim), name)
        _add_shares_of_box(table, result)
        levels = [float(edge["quantile"]) for edge in edges]
        errors = pd.DataFrame(dict(_errors(result, law.error, levels, factor)))
        if si:  # New columns come last, so that the earlier ones keep their places.
            _label_in_si(table, result, name)
        yield pd.concat([table, errors.add_prefix("error_")], axis=1)


def nodes_table(result: Result, group: str, *, si: bool = False) -> Iterator[pd.DataFrame]:
    """Yield the pieces of a table of the values at each node, with its weight and its inputs.

    The inputs are never converted, since only the case's formulas give them a unit.
    """
    nodes = result.nodes.to_dataframe().reset_index()
    for name, _, data in _pieces(result, group):
        table = data[[name]].to_array("quantity").to_dataframe("value").reset_index()
        table = _shared_columns(table, name)
        table["value"] *= _factor(result, name, si)
        first_columns = list(table)
        if is_profile(name):
            density = density_under(name)
            table["has_plasma"] = 1.0 * (data[density].values.ravel() > 0) if density else np.nan
        _add_shares_of_box(table, result)
        _add_positions_at_nodes(table, result, si)
        if si:
            _label_in_si(table, result, name)
        last_columns = [column for column in table if column not in first_columns]
        # An input may have the name of a column, such as `time` or `value`.
        table = table.merge(nodes, how="left", on="node", suffixes=("", "_input"))
        yield table[[column for column in table if column not in last_columns] + last_columns]
