"""Results as tidy tables: one row for each quantity at each time and place."""

import pandas as pd

from sgmpi.analysis.result import Result
from sgmpi.output.quantities import HISTORIES, PROFILES


def statistics_table(result: Result, group: str, level: float) -> pd.DataFrame:
    data, tables = getattr(result, group), []
    for name in HISTORIES if group == "history" else PROFILES:
        table = data[f"{name}_mean"].to_dataframe("mean")
        table.insert(0, "quantity", name)
        table["variance"] = data[f"{name}_variance"].values.ravel()
        table["std"] = table["variance"] ** 0.5
        for edge in result.band(name, level):
            table[f"quantile_{float(edge['quantile']):g}"] = edge.values.ravel()
        for kind in "sobol_first", "sobol_total":
            for index in data.get(f"{name}_{kind}", ()):
                table[f"{kind}_{index.input.item()}"] = index.values.ravel()
        tables.append(table.reset_index())
    return pd.concat(tables)


def nodes_table(result: Result, group: str) -> pd.DataFrame:
    """The values at each Gauss node, with its weight and inputs."""
    names = list(HISTORIES if group == "history" else PROFILES)
    table = getattr(result, group)[names].to_array("quantity").to_dataframe("value").reset_index()
    # An input may be called `time` or `value`.
    return table.join(result.nodes.to_dataframe(), on="node", rsuffix="_input")
