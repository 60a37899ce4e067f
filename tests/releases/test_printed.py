"""What `sgmpi stats --json` and `sgmpi export` gave for one result, in the second release.

Later releases may add entries and columns. They must keep these, with their values. The one
correction is of Sobol indices whose first-order ones summed to more than 1. They now sum to 1.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import datasets

from sgmpi.output.storage.hdf5 import open_alone

DATA = Path(__file__).parent.parent / "data" / "format-2" / "commands"
STATS = json.loads((DATA / "stats.json").read_text())


@pytest.fixture(autouse=True)
def _with_the_result(_in_a_scratch_folder):
    shutil.copy(DATA / "wave.h5", ".")


def assert_keeps(found, released, place):
    if isinstance(released, str):
        assert found == released, place
        return
    if not isinstance(released, dict):
        assert found == pytest.approx(released, rel=1e-6, abs=0), place
        return
    for key, value in released.items():
        if key == "warnings":  # their wording is no promise
            assert isinstance(found[key], list)
        elif key.startswith("sobol_"):
            excess = max(sum(released["sobol_first"].values()), 1)
            corrected = {name: index / excess for name, index in value.items()}
            assert_keeps(found[key], corrected, f"{place}.{key}")
        else:
            assert_keeps(found[key], value, f"{place}.{key}")


@pytest.mark.parametrize("options", STATS)
def test_stats_keeps_its_json(options, cli):
    printed = cli("stats", "wave.h5", "--json", *options.split())
    assert_keeps(json.JSONDecoder().raw_decode(printed)[0], STATS[options], options)


@pytest.mark.parametrize("nodes", ["", ".nodes"])
def test_tables_keep_their_columns(nodes, cli):
    cli("export", "wave.h5", *["--nodes"] if nodes else [])
    for group in "history", "profiles":
        released = pd.read_csv(DATA / f"wave.{group}{nodes}.last-rows.csv", index_col="quantity")
        indices = released.filter(like="sobol_")
        excess = released.filter(like="sobol_first").sum(axis=1).clip(lower=1)
        released[indices.columns] = indices.div(excess, axis=0)
        last_rows = pd.read_csv(f"wave.{group}{nodes}.csv").groupby("quantity").last()
        found = last_rows.loc[released.index, released.columns]
        np.testing.assert_allclose(found.astype(float), released.astype(float), rtol=1e-9)


def test_openpmd_keeps_its_records_and_their_units(cli):
    cli("export", "wave.h5", "--format", "openpmd")
    paths = "wave.openpmd/data_48.h5", DATA / "openpmd_48.h5"
    found, released = map(datasets, paths)
    with open_alone(paths[0]) as new, open_alone(paths[1]) as old:
        for name, values in released.items():
            assert np.array_equal(found[name], values), name
            for place in name, name.removesuffix("/x"):
                for key in {"unitSI", "unitDimension", "gridUnitSI"} & {*old[place].attrs}:
                    np.testing.assert_allclose(new[place].attrs[key], old[place].attrs[key])
