"""What comes out of a run in two or three dimensions: its file, its tables and its figures."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import box, by_node, gas, loaded, posed, run, uniform
from openpmd_validator.check_h5 import check_file
from openpmd_viewer import OpenPMDTimeSeries
from PIL import Image

import sgmpi
from sgmpi.output.storage.layout import snapshot_bytes
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.cuts import Cut
from sgmpi.plots.figures import FIGURES


def a_case(*cells, **changes):
    z = "z" if len(cells) == 3 else 0
    plasma = gas(f"1 + a*cos(x/2)*(y > 2) + 0.1*{z}", drift=["0.1*b*y"] * len(cells))
    return posed(
        plasma,
        domain=box(*cells, sides=["4*pi", 6, 3]) | ({"z": [-1, 2]} if z else {}),
        uncertain={"a": uniform(0.2, 0.6), "b": uniform(0, 1)},
        title="Überdichte",
        **{"chaos.order": 1, "time.end": 0.4, "output.snapshot_every": 0.2, **changes},
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("boxes")
    made = {len(cells): a_case(*cells) for cells in ((8, 6), (8, 6, 4))}
    made[1] = posed(gas("1 + 0.3*cos(x/2)"), cells=8, time__end=0.4, output__snapshot_every=0.2)
    return {n: sgmpi.run(of, folder / f"run{n}.h5") for n, of in made.items()}


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_file_has_every_axis_and_component(results, dimensions):
    result, axes = results[dimensions], tuple("xyz"[:dimensions])
    with xr.open_datatree(result.path, engine="h5netcdf") as tree:
        for name in "density", "potential", f"velocity_{axes[-1]}", f"field_{axes[-1]}":
            assert tree.profiles[name].dims == ("time", "node", *axes)
            assert tree.profiles[f"{name}_sobol_total"].dims == ("input", "time", *axes)
        assert {f"temperature_{axes[-1]}", f"momentum_{axes[-1]}"} < set(tree.history)
        assert tree.history.wavenumber.dims == ("wave", "axis")
        written = sum(
            v.nbytes for g in ("profiles", "phase_space") for v in tree[g].data_vars.values()
        )
    assert written == 3 * snapshot_bytes(result.verdict.case)
    profiles, history, mesh = (
        result.profiles,
        result.history.sel(time=0.4),
        result.verdict.case.mesh,
    )
    square = sum(profiles[name][-1] ** 2 for name in ("field", "field_y", "field_z")[:dimensions])
    assert square.sum(axes).values * mesh.cell_volume == pytest.approx(history.field_norm.values**2)
    space = result.phase_space
    mass = space.f_mean[-1].sum() * mesh.x.spacing * (space.v[1] - space.v[0])
    assert mass.item() == pytest.approx(history.mass_mean.item())


def test_statistics_are_the_same_in_slabs_of_any_size(results, monkeypatch):
    monkeypatch.setattr("sgmpi.mesh._SLAB_VALUES", 1)
    assert sgmpi.run(a_case(8, 6, 4)).profiles.equals(results[3].profiles)


def test_kept_particles_have_every_coordinate():
    of = a_case(8, 6, 4, output__particles="all", particles__count=700)
    kept, model = sgmpi.run(of).particles.isel(time=0), loaded(of)
    z, w2 = (kept[name].values @ of.chaos.evaluate.T for name in ("z", "w2"))
    stored = by_node(model)[0]
    np.testing.assert_allclose(w2.T, stored[:, 5] * model.units[0], atol=1e-13)
    np.testing.assert_allclose((z + 0.05 * w2).T, stored[:, 2] * 0.75 - 1, atol=1e-13)


def test_a_band_can_keep_to_a_line(results):
    whole = results[3].band("velocity_y")
    for edge, part in zip(
        whole, results[3].band("velocity_y", at={"time": 0.21, "x": 1, "z": 0}), strict=True
    ):
        np.testing.assert_allclose(part, edge.isel(time=1, x=0, z=1), atol=1e-14)
    for at, message in ({"z": 0}, "has no 'z'"), ({"y": np.nan}, "must be a number"):
        with pytest.raises(sgmpi.InputError, match=message):
            results[2].band("density", at=at)
    with pytest.raises(sgmpi.InputError, match="has no field_z, only density"):
        results[2].band("field_z")


def test_a_large_dataset_is_read_only_as_far_as_it_is_asked_for(results, monkeypatch):
    from sgmpi.analysis.reading import datasets

    expected, read, sizes = results[3].profiles, datasets._OnDisk._read, []
    monkeypatch.setattr(datasets, "_SMALL_BYTES", 100)
    monkeypatch.setattr(
        datasets._OnDisk, "_read", lambda *a: sizes.append((v := read(*a)).size) or v
    )
    with sgmpi.Simulation(a_case(8, 6, 4), "part.h5") as simulation:
        for _ in range(3):
            simulation.step()
    result = sgmpi.open_result("part.h5")
    result.band("density", at={"time": 9, "y": 1, "z": 1})
    assert sizes == [4 * 8]
    assert result.profiles.density_mean[-1, ::-2].equals(expected.density_mean[1, ::-2])
    assert pickle.loads(pickle.dumps(result.profiles)).equals(expected.isel(time=[0, 1]))


def test_without_the_phase_space(cli):
    result = run(output__phase_space=False)
    with pytest.raises(sgmpi.InputError, match="kept no phase_space"):
        _ = result.phase_space
    assert "phase-space" not in cli("plot", result.path, "-o", "one.png")
    assert "output.phase_space is false" in cli("plot", result.path, "--kind=animation", status=2)


def test_tables_have_a_column_for_each_axis(results, cli, monkeypatch):
    monkeypatch.setattr("sgmpi.output.storage.hdf5.PIECE_BYTES", 1)  # a snapshot at a time
    cli("export", results[2].path, "-o", ".")
    cli("export", results[2].path, "-o", ".", "--nodes")
    table = pd.read_csv("run2.profiles.csv").query("quantity == 'field_y'")
    assert list(table)[:4] == ["time", "x", "y", "quantity"]
    np.testing.assert_allclose(table["mean"], results[2].profiles.field_y_mean.values.ravel())
    np.testing.assert_allclose(table["quantile_0.95"], results[2].band("field_y")[1].values.ravel())
    nodes = pd.read_csv("run2.profiles.nodes.csv").query("quantity == 'potential'")
    np.testing.assert_allclose(nodes["value"], results[2].profiles.potential.values.ravel())


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_openpmd_passes_the_validator_and_opens_in_the_viewer(results, dimensions, cli):
    result, folder, axes = results[dimensions], Path(f"run{dimensions}.openpmd"), "xyz"[:dimensions]
    folder.mkdir()
    for name in "data_77.h5", "notes.txt":
        (folder / name).touch()
    cli("export", result.path, "--format", "openPMD", "-o", ".")
    assert sorted(path.name for path in folder.iterdir()) == [
        *(f"data_{n}.h5" for n in (0, 2, 4)),
        "notes.txt",
        "paraview.pmd",
    ]
    errors, _ = check_file(str(folder / "data_2.h5"))
    assert errors == 0

    series = OpenPMDTimeSeries(str(folder), backend="h5py")
    assert list(series.t) == [0, 0.2, 0.4]
    density, grid = series.get_field("density_mean", iteration=2)
    assert np.array_equal(density, result.profiles.density_mean[1])
    for name in axes:
        assert getattr(grid, name) == pytest.approx(result.profiles[name].values)
    assert ("E_std" in series.avail_fields) == bool(result.inputs)
    if result.inputs:
        field = series.get_field("E_std", axes[-1], iteration=4)[0]
        assert np.array_equal(field, np.sqrt(result.profiles[f"field_{axes[-1]}_variance"][2]))


def images(figure):
    titled = ((axes.get_title(), axes.images[0]) for axes in figure.axes if axes.images)
    return {title.partition("\nmedian error")[0]: image for title, image in titled}


def test_maps_show_the_mean_the_deviation_and_the_indices(results):
    drawn, profiles = (
        images(FIGURES["maps"]([results[2]], FigureOptions("field_y"))),
        results[2].profiles,
    )
    assert len(drawn) == 4 * 3
    for name, values in {
        "mean": profiles.field_y_mean[1],
        "standard deviation": profiles.field_y_variance[1] ** 0.5,
        "total Sobol index of b": profiles.field_y_sobol_total[1, 1],
    }.items():
        image = drawn[f"electric field along y: {name}\nt = 0.2"]
        np.testing.assert_allclose(image.get_array(), values.T)
        assert image.get_extent() == pytest.approx([0, 4 * np.pi, 0, 6])


def test_slices_and_lines_go_where_they_are_asked(results):
    result, mean = results[3], results[3].profiles.density_mean
    drawn = images(FIGURES["maps"]([result], FigureOptions()))
    assert np.array_equal(drawn["density: mean\nt = 0.4, y = 3.5"].get_array(), mean[2, :, 3].T)
    cut = Cut("z", {"x": 0.5})
    drawn = images(FIGURES["sobol"]([result], FigureOptions("density", time=0, cut=cut)))
    first = result.profiles.density_sobol_first[0, 0, 0]
    assert np.array_equal(
        drawn["density: first-order Sobol index of a\nt = 0, x = 0.785"].get_array(), first.T
    )
    density, velocity, *_ = FIGURES["profiles"]([result], FigureOptions(cut=cut)).axes
    assert np.array_equal(density.lines[0].get_xydata().T, [mean.z, mean[2, 0, 3]])
    assert (density.get_title().splitlines()[0], velocity.get_ylabel()) == (
        "t = 0.4, x = 0.785, y = 3.5",
        "velocity along z",
    )
    assert len(density.collections) == 1


def test_the_command_draws_and_animates_a_box(results, cli):
    cli("plot", results[3].path, "--kind=overview", "--kind=animation", "--at=z=1", "-o", ".")
    cli("plot", results[2].path, "--kind=animation", "--quantity=f", "-o", "f.gif")
    assert Image.open("run3.animation.gif").n_frames == Image.open("f.gif").n_frames == 3
    both = cli("plot", results[2].path, results[1].path, "--kind=profiles", "-o", ".")
    assert "compared.profiles" in both


@pytest.mark.parametrize(
    ("dimensions", "words", "message"),
    [
        (1, ["--kind=maps"], "has one space dimension"),
        (1, ["--at=x=1"], "no such axis"),
        (2, ["--along=z"], "no such axis"),
        (2, ["--at=y=7"], "y goes from 0 to 6"),
        (2, ["--at=y"], "write an axis and a number"),
        (2, ["--quantity=velocity_z"], "has no velocity_z"),
        (2, ["--quantity=f"], "is for --kind animation"),
    ],
)
def test_a_cut_that_the_result_lacks_is_refused(results, cli, dimensions, words, message):
    assert message in cli("plot", results[dimensions].path, *words, status=2)
