"""What a run with a gas stores, and what the commands make of it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import case, run

import sgmpi
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import FIGURES

SHORT = {"particles.count": 2000, "time.end": "2*period", "output.history_every": "period/10"}
SHORT |= {"output.average": ["period", "2*period"], "chaos": {"order": 1}}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return sgmpi.run(case("argon_discharge", SHORT), tmp_path_factory.mktemp("gas") / "run.h5")


def test_the_processes_are_named_in_the_file(result):
    with xr.open_datatree(result.path, engine="h5netcdf") as tree:
        assert tree["average"].process_power.dims == ("node", "process")
        assert tree["phases"].ionization_rate.dims == ("phase", "node", "x")
    taken = result.average["process_power"].sel(process="electron + Ar: ionization")
    ionised = result.history["ion/born"][-1] - result.history["ion/born"][10]
    duration = 500 * result.settings.time.step
    assert np.allclose(taken * duration, ionised * 15.8 / 3, rtol=0.01)


def test_exports_carry_the_processes(result, cli):
    cli("export", result.path, "--si", "-o", ".")
    table = pd.read_csv("run.processes.csv")
    assert list(table.process) == list(result.average.process.values)
    assert set(table.unit) == {"W/m²"}
    assert "electron/energy_probability" in set(pd.read_csv("run.energies.csv").quantity)
    cli("export", result.path, "--format", "openpmd", "-o", ".")


def test_the_figures_of_a_discharge_are_drawn(result, cli):
    kinds = "overview", "cross-sections", "processes", "energies", "phases"
    assert (
        cli("plot", result.path, "--si", "-o", ".", *(f"--kind={k}" for k in kinds)).count(".png")
        == 5
    )
    assert "has no gas" in cli("plot", run().path, "--kind=processes", status=2)
    assert "--kind processes" in cli(
        "stats", result.path, "--quantity=average/process_power", status=2
    )
    electrons = FIGURES["cross-sections"]([result], FigureOptions()).axes[0]
    assert len(electrons.collections) == 1  # Only the ionisation is uncertain, and has a band.


def test_a_swarms_summary_and_overview(cli):
    words = "--set=particles.count=1000", "--set=chaos.order=1", "--overview"
    printed = cli("reid_swarm", *words)
    assert "electron + Reid: excitation takes" in printed
    assert "warning" not in printed
    assert "average/electron/velocity" in cli("stats", "reid_swarm.h5", "--json")
