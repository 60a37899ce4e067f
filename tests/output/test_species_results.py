"""Results with species and units: their file, their figures and their exports."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import box, case, gas, hydrogen, long, posed, uniform
from openpmd_validator.check_h5 import check_file
from openpmd_viewer import OpenPMDTimeSeries
from scipy import constants

import sgmpi
from sgmpi.output.storage.hdf5 import open_alone
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import FIGURES
from sgmpi.plots.labels import InSI

DEBYE = (constants.epsilon_0 * 10 / (1e19 * constants.e)) ** 0.5
FREQUENCY = (1e19 * constants.e**2 / (constants.epsilon_0 * constants.m_e)) ** 0.5


def two_species(*cells, **changes):
    return posed(
        gas("1 + a*cos(2*pi*x/L)", species="e"),
        gas(1, "a", species="ion"),
        species=hydrogen(9),
        units={"density": 1e19, "temperature": 10},
        domain=box(*cells, sides=["L", 4]),
        uncertain={"a": uniform(0.2, 0.6), "L": uniform(9, 11)},
        **{"chaos.order": 1, "time.end": 0.4, "output.snapshot_every": 0.2, **changes},
    )


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    of = two_species(16, particles__replicas=2, field__electric="0.1*sin(t)")
    return sgmpi.run(of, tmp_path_factory.mktemp("species") / "run.h5")


def test_each_species_is_a_group_of_the_file(result, monkeypatch):
    with xr.open_dataset(result.path, engine="h5netcdf", group="phase_space/ion") as ions:
        assert ions.f_mean.dims == ("time", "x", "v")
        assert np.array_equal(ions.v, result.phase_space["ion/v"])
    assert result.profiles["ion/density_sobol_total"].sel(input="a").dims == ("time", "x")
    assert result.history["e/momentum_replicas"].dims == ("replica", "time", "node")
    monkeypatch.setattr("sgmpi.analysis.reading.datasets._SMALL_BYTES", 0)
    assert sgmpi.open_result(result.path).profiles.equals(result.profiles)
    assert result.surrogate("ion/temperature_x", a=0.3, L=10)[0] == pytest.approx(0.3, rel=0.01)
    assert result.band("charge_density")[0].min() < 0
    with pytest.raises(sgmpi.InputError, match="has no density, but has e/density and ion/density"):
        result.band("density")


@pytest.mark.parametrize("cells", [(16,), long((8, 4))], ids=str)
def test_every_figure_is_drawn(cells, cli):
    path = sgmpi.run(two_species(*cells)).path
    assert cli("plot", path, "--si").count(".png") == 8 + len(cells)
    cli("plot", path, "--kind=animation", "--quantity=ion/f")
    cli("plot", path, "--kind=sobol", "--kind=profiles", "--quantity=ion/temperature")
    assert "has no O/density" in cli("plot", path, "--kind=animation", "--quantity=O/f", status=2)
    plain = sgmpi.run(case(), "plain.h5").path
    assert "different species" in cli("plot", path, plain, "--kind=profiles", status=2)
    assert "has no [units]" in cli("plot", plain, "--si", status=2)
    assert "compared.history" in cli("plot", path, plain)


def test_figures_can_have_si_axes(result, cli):
    axes = FIGURES["profiles"]([InSI(result.path, result)], FigureOptions()).axes
    for index, label, name, factor in [
        (3, "ion density (m⁻³)", "ion/density", 1e19),
        (1, "e velocity (m/s)", "e/velocity", (10 * constants.e / constants.m_e) ** 0.5),
        (2, "e temperature (eV)", "e/temperature", 10),
        (8, "electric field $E$ (V/m)", "field", 10 / DEBYE),
    ]:
        x, y = axes[index].lines[0].get_data()
        assert axes[index].get_ylabel() == label
        assert axes[index].get_xlabel() == "position $x$ (µm), in the mean box"
        np.testing.assert_allclose(x, 1e6 * DEBYE * result.profiles.x, rtol=1e-6)
        np.testing.assert_allclose(y, factor * result.profiles[f"{name}_mean"][-1], rtol=1e-6)
    assert axes[0].get_title().startswith(f"t = {0.4e12 / FREQUENCY:.4g} ps")
    printed = cli("plot", result.path, "--si", "--kind=profiles", "--time=1.6e-12", "-o", ".")
    assert f"so t = {0.2 / FREQUENCY:g} is shown" in printed


def test_the_header_gives_the_scales_in_si(result, cli):
    Path("case.toml").write_text(result.attrs["case"])
    header = cli("check", "case.toml")
    assert f"the Debye length is {DEBYE:.4g} m" in header
    assert f"the plasma frequency is {FREQUENCY:.4g} rad/s" in header
    assert "ion: charge 1, mass 9, 10,000 particles" in header


def test_exports_carry_the_species_and_the_units(result, cli):
    cli("export", result.path, "-o", ".")
    assert {"ion/mass", "work"} < set(pd.read_csv("run.history.csv").quantity)
    cli("export", result.path, "--format", "openpmd", "-o", ".")
    assert check_file("run.openpmd/data_2.h5")[0] == 0
    series = OpenPMDTimeSeries("run.openpmd", backend="h5py")
    np.testing.assert_allclose(series.t, np.array([0, 0.2, 0.4]) / FREQUENCY, rtol=1e-6)
    density, grid = series.get_field("ion_density_mean", iteration=2)
    np.testing.assert_allclose(density, 1e19 * result.profiles["ion/density_mean"][1])
    np.testing.assert_allclose(grid.x, DEBYE * result.profiles.x, rtol=1e-6)
    field = series.get_field("E_mean", "x", iteration=2)[0]
    np.testing.assert_allclose(field, 10 / DEBYE * result.profiles.field_mean[1], rtol=1e-6)
    with open_alone("run.openpmd/data_2.h5") as file:
        assert list(file["data/2/meshes/E_mean"].attrs["unitDimension"]) == [1, 1, -3, -1, 0, 0, 0]


def test_a_checkpoint_in_other_units_of_velocity_is_converted(monkeypatch):
    whole = sgmpi.run(two_species(16), "whole.h5")
    with sgmpi.Simulation(two_species(16), "run.h5") as simulation:
        simulation.step()
        simulation.checkpoint()
    monkeypatch.setattr(
        "sgmpi.particles.species_constants._velocity_unit", lambda _, s, n: 8 / len(s.name)
    )
    resumed = sgmpi.run(two_species(16), "run.h5", resume=True)
    for name in "e/kinetic_energy", "ion/kinetic_energy", "field_norm":
        np.testing.assert_allclose(resumed.history[name], whole.history[name], rtol=1e-11)


def test_a_driver_s_pumping_is_not_called_a_growth_rate():
    of = posed(gas(), field__electric="0.02*tanh(t/9)*sin(x/2 - 1.4*t)", time__end=15)
    assert sgmpi.run(of).rate_of_mean("field_norm", None) is None
