"""What an open run stores, and what the commands make of it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import case, long, run, uniform
from openpmd_validator.check_h5 import check_file

import sgmpi
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import FIGURES

SHORT = {"particles.count": 5000, "domain.x": [0, 5], "domain.cells": 16, "chaos.order": 1}
SHORT |= {"time": {"step": 0.1, "end": 60}, "output.average": [40, 60]}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    of = case(
        "floating_sheath",
        SHORT,
        units={"density": 1e16, "temperature": 4},
        uncertain__T=uniform(0.5, 1.5),
        walls__x_low__temperature="T",
        particles__replicas=2,
        output__phases={"period": 5, "bins": 2},
        output__probes={"p": [2]},
    )
    return sgmpi.run(of, tmp_path_factory.mktemp("open") / "run.h5")


def test_each_wall_is_a_group_of_the_file(result):
    with xr.open_datatree(result.path, engine="h5netcdf") as tree:
        assert tree["history/walls/x_high"].potential.dims == ("time", "node")
        assert tree["history/walls/x_low/ion"].emitted_sobol_total.dims == ("input", "time")
        assert "potential" not in tree["history/walls/x_low"]
        assert tree["average/walls/x_low"].potential.dims == ("node",)
        ions = tree["average/walls/x_high/ion"]
        assert ions.flux_replicas.dims == ("replica", "node")
        assert np.allclose(ions.energy_distribution.sum("energy") * np.diff(ions.energy)[0], 1)
    absorbed = result.history["walls/x_high/ion/absorbed"]
    flux = (absorbed.sel(time=60) - absorbed.sel(time=40)) / 20
    assert np.allclose(result.average["walls/x_high/ion/flux"], flux)


def test_the_walls_have_statistics(result, cli):
    law = result.statistics("average/walls/x_high/potential")
    assert law.mean < 0 < law.error.mean < law.std
    printed = cli("stats", result.path, "--quantity=average/walls/x_high/ion/flux", "--si")
    assert "/(m² s)" in printed
    assert "average/walls/x_high/potential" in cli("stats", result.path, "--json")
    assert "gamma" in cli("stats", result.path, "--quantity=walls/x_high/potential")
    assert "x_high" in cli("stats", result.path, "--quantity=walls/x_hi/potential", status=2)
    measured = float(law.mean)
    posterior = result.calibrate(result.average["walls/x_high/potential"], measured, 0.01)
    assert float(posterior.samples.gamma.std()) < 0.4 / 12**0.5


def test_the_summary_balances_what_entered_and_left(cli):
    words = "--set=particles.count=5e3", "--set=time.end=200", "--set=output.average=[150, 200]"
    printed = cli("floating_sheath", *words)
    assert "the relative errors are: particles" in printed
    assert " 0 of work" in printed
    assert "x_high: takes ion at a flux of" in printed


def test_every_figure_is_drawn(result, cli):
    assert "run.walls.png" in cli("plot", result.path, "--si", "-o", ".")
    cli("plot", result.path, "--kind=animation", "--quantity=ion/f", "-o", ".")
    cli("plot", result.path, "--kind=sobol", "--quantity=walls/x_high/potential", "-o", ".")
    titles = [each.get_title() for each in FIGURES["phase-space"]([result], FigureOptions()).axes]
    assert not any(each.endswith("t = 0") for each in titles)  # The box was empty then.
    assert "has no wall that" in cli("plot", run().path, "--kind=walls", status=2)


@pytest.mark.parametrize("cells", [long([12, 9])], ids=str)
def test_every_figure_of_a_plane_is_drawn(cells, cli):
    short = {"particles.count": 5000, "time.end": 20, "output.average": [10, 20]}
    path = run("magnetised_source_2d", short, domain__cells=cells).path
    assert {"walls", "maps", "overview"} < {
        each.split(".")[-2] for each in cli("plot", path).split() if each.endswith(".png")
    }


def test_a_peak_that_moves_with_the_inputs_is_drawn_at_each_node():
    result = run("diode", {"particles.count": 5000, "time.end": 3, "output.average": [2, 3]})
    anode = FIGURES["walls"]([result], FigureOptions()).axes[-1]
    assert len(anode.lines) == 4
    assert "moves with the inputs" in anode.get_title()


def test_exports_carry_the_walls(result, cli):
    cli("export", result.path, "--si", "-o", ".")
    assert "walls/x_high/ion/absorbed" in set(pd.read_csv("run.history.csv").quantity)
    walls = pd.read_csv("run.walls.csv").set_index("quantity")
    volts = 4 * result.average["walls/x_high/potential_mean"].item()
    assert walls.loc["walls/x_high/potential", "mean"] == pytest.approx(volts)
    cli("export", result.path, "--format", "openpmd", "-o", ".")
    assert check_file("run.openpmd/data_600.h5")[0] == 0


def test_a_regression_serves_an_open_run():
    result = run(
        "diode",
        SHORT,
        domain__x=[0, 1],
        time={"step": 0.01, "end": 5},
        chaos={"design": "regression"},
        output={"average": [3, 5]},
    )
    law = result.statistics("average/walls/x_high/electron/mean_energy")
    assert (law.mean, law.std) == pytest.approx((1.002, 0.4 / 12**0.5), rel=0.01)
