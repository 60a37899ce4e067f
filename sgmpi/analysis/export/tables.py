"""Results as tidy tables: one row for each quantity at each time and place.

A table comes in pieces, since that of a large mesh would not fit in memory.
"""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from sgmpi.analysis.result import Result
from sgmpi.chaos.replicas import swamped
from sgmpi.output.storage import hdf5
from sgmpi.text import with_progress


def _pieces(result: Result, group: str) -> Iterator[tuple[str, xr.Dataset]]:
    """Each quantity, with its group at a few times."""
    data, names = getattr(result, group), result.quantities(group)
    times = len(data.time)
    spans = list(hdf5.pieces(times, 8 * data[names[0]].nbytes // max(times, 1))) or [slice(0)]
    for name, rows in with_progress([(n, s) for n in names for s in spans], f"writing the {group}"):
        yield name, data.isel(time=rows)


def statistics_table(result: Result, group: str, level: float) -> Iterator[pd.DataFrame]:
    for name, data in _pieces(result, group):
        table = data[f"{name}_mean"].to_dataframe("mean")
        table.insert(0, "quantity", name)
        table["variance"] = data[f"{name}_variance"].values.ravel()
        table["std"] = table["variance"] ** 0.5
        if result.settings.replicas > 1:
            for kind in "mean_error", "variance_error":
                table[kind] = data[f"{name}_{kind}"].values.ravel()
            table["swamped"] = swamped(table["variance"].values, table["variance_error"].values)
        for edge in result.band(name, level, at={"time": data.time.values}):
            table[f"quantile_{float(edge['quantile']):g}"] = edge.values.ravel()
        for kind in "sobol_first", "sobol_total":
            for index in data.get(f"{name}_{kind}", ()):
                table[f"{kind}_{index.input.item()}"] = index.values.ravel()
        yield table.reset_index()


def nodes_table(result: Result, group: str) -> Iterator[pd.DataFrame]:
    """The values at each node, with its weight and inputs."""
    for name, data in _pieces(result, group):
        table = data[[name]].to_array("quantity").to_dataframe("value").reset_index()
        # An input may be called `time` or `value`.
        yield table.merge(
            result.nodes.to_dataframe().reset_index(), "left", "node", suffixes=("", "_input")
        )
