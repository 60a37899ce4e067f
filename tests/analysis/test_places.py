"""A share of an uncertain box, a fixed place in it, and places that a result does not have."""

import json

import numpy as np
import pytest
import xarray as xr
from helpers import gas, posed, uniform

import sgmpi
from sgmpi.analysis.places import FixedPlace

BUMP = "1 + 0.5*exp(-(x - 10)^2/8)"


def bump(x):
    return 1 + 0.5 * np.exp(-((x - 10) ** 2) / 8)


def in_a_box(plasma, path, **changes):
    of = posed(
        plasma,
        x=(0, "L"),
        cells=80,
        uncertain__L=uniform(30, 50),
        chaos__order=3,
        domain__boundary="reflecting",
        field__background=plasma["density"],
        **{"particles__count": 1e5} | changes,
    )
    return sgmpi.run(of, path)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("places") / "bump.h5"
    return in_a_box(gas(BUMP), path, units={"density": 1e19, "temperature": 10})


def value_of(printed):
    return json.JSONDecoder().raw_decode(printed)[0]["value"]


def test_stats_gives_a_share_of_the_box_and_the_fixed_place(result, cli):
    words = "stats", result.path, "--quantity=density", "--time=0", "--at", "x=10"
    printed = cli(*words)
    assert printed.splitlines()[2].split() == [
        "a",
        "share",
        "of",
        "the",
        "box",
        "a",
        "fixed",
        "place",
    ]
    cell = value_of(cli(*words, "--json"))
    moved = bump(9.75 / 40 * result.nodes.L.values) @ result.nodes.weight.values
    assert (cell["x"], cell["mean"]) == pytest.approx((9.75, moved), abs=0.005)
    assert cell["share_of_box"] == {"x": pytest.approx(9.75 / 40)}
    assert "is a share of the box" in cell["warnings"][0]
    fixed = cell["fixed_place"]
    assert (fixed["x"], fixed["mean"], fixed["std"]) == pytest.approx((10, 1.5, 0), abs=0.005)
    assert ["error of interpolating" in line for line in fixed["warnings"]] == [True]
    assert value_of(cli(*words, "--json", "--fixed-place")) == fixed


def test_a_fixed_place_in_si(result, cli):
    debye_length = 7.43394e-6
    words = "--quantity=density", "--si", "--json", "--at", f"x={12 * debye_length}"
    cell = value_of(cli("stats", result.path, *words))
    assert cell["fixed_place"]["x"] == pytest.approx(12 * debye_length)
    assert cell["fixed_place"]["mean"] == pytest.approx(1e19 * bump(12), rel=0.005)
    assert " m is a share of the box" in cell["warnings"][0]


def test_python_says_which_place_it_takes(result):
    at = {"time": 0, "x": 10}
    for ask in result.statistics, result.band:
        with pytest.warns(RuntimeWarning) as caught:
            ask("density", at=at)
        assert "is a share of the box" in str(caught[0].message)
    assert result.band("density", at=at, fixed_place=True) == pytest.approx((1.5, 1.5), abs=0.006)
    line = result.quantile("density", 0.5, at={"time": 0, "x": [8, 11, 13]}, fixed_place=True)
    assert line.values == pytest.approx(bump(line.x.values), abs=0.006)
    squared = result.statistics_without_warning(result.profiles.density**2, at, fixed_place=True)
    assert float(squared.mean) == pytest.approx(2.25, abs=0.015)


def test_nodes_whose_box_ends_before_the_place_are_left_out(result, cli):
    with pytest.warns(RuntimeWarning, match="the place is outside the box"):
        whole = result.statistics("density", at={"time": 0}, fixed_place=True)
    assert whole.mean.values == pytest.approx(bump(whole.mean.x.values), abs=0.006)
    words = "stats", result.path, "--quantity=density", "--at"
    assert "--fixed-place takes those" in cli(*words, "x=42", status=2)
    found = value_of(cli(*words, "x=42", "--fixed-place", "--json"))
    assert found["mean"] == pytest.approx(1, abs=0.002)
    assert "at 2 of 4 nodes, since the place is outside" in found["warnings"][0]
    assert "x goes from 0 to 48.6" in cli(*words, "x=49", "--fixed-place", status=2)
    with pytest.warns(RuntimeWarning, match="no value at any node"):
        assert np.isnan(result.statistics("field", at={"time": 0, "x": 49}, fixed_place=True).mean)


def test_an_empty_neighbour_does_not_slow_the_velocity_of_replicas():
    plasma = gas("where(x < L/2, 1, 0)", 0.01, drift=2)
    result = in_a_box(plasma, "slab.h5", particles__count=2e4, particles__replicas=2)
    at = {"time": 0, "x": np.linspace(12, 28, 65)}
    law = result.statistics_without_warning("velocity", at, fixed_place=True)
    last_edge = float(result.nodes.L.max()) / 2
    assert law.mean.sel(x=slice(last_edge)).values == pytest.approx(2, abs=0.02)
    assert law.mean.sel(x=slice(last_edge + 1.5, None)).isnull().all()
    assert 0 < law.mean_error[0] < 0.01
    assert "no plasma there" in law.warnings[0]


@pytest.mark.parametrize("design", ["gauss", "regression"])
def test_a_linear_profile_is_exact_up_to_the_walls_of_a_3d_box(design):
    domain = {"x": ["-a", "2*a"], "y": [0, 3], "z": [1, "1 + b"], "cells": [6, 4, 5]}
    inputs = {"a": uniform(1, 2), "b": uniform(2, 4)}
    chaos = {"design": design, "order": 2}
    box = posed(
        gas(), domain=domain | {"boundary": "reflecting"}, uncertain=inputs, chaos=chaos
    ).box

    def plane(x, y, z):
        return 1 + 2 * x - 3 * y + x * z

    values = [plane(**mesh.centres()) for mesh in box.meshes]
    profile = xr.DataArray(values, dims=("node", "x", "y", "z"))
    at = {"x": -1.4, "y": 3, "z": 4.1}
    found = FixedPlace(box, profile, at).interpolate(profile, extrapolate=True)
    inside = (box.low[0] <= -1.4) & (box.length[2] >= 3.1)
    assert 0 < inside.sum() < len(inside)
    np.testing.assert_allclose(found, np.where(inside, plane(**at), np.nan))


def test_the_error_covers_the_half_cell_at_a_wall():
    of = posed(
        gas(), x=(0, "L"), cells=10, uncertain__L=uniform(5, 6), domain__boundary="reflecting"
    )
    slope = xr.DataArray([mesh.x.centres() for mesh in of.box.meshes], dims=("node", "x"))
    place = FixedPlace(of.box, slope, {"x": 0})
    assert place.error(slope) == pytest.approx(float(place.interpolate(slope).max()))


def test_a_periodic_axis_wraps_round_and_the_error_is_bounded():
    box = posed(gas(), x=(0, "L"), cells=32, uncertain__L=uniform(5, 6)).box
    wavenumbers = 2 * np.pi / box.length[0]
    values = [np.sin(k * mesh.x.centres()) for k, mesh in zip(wavenumbers, box.meshes, strict=True)]
    profile = xr.DataArray(values, dims=("node", "x"))
    x = np.array([0, 0.03, 1.3, 5])
    place = FixedPlace(box, profile, {"x": x})
    error = abs(place.interpolate(profile).values - np.sin(np.outer(wavenumbers, x))).max(axis=0)
    assert error.max() < (2 * np.pi / 32) ** 2 / 8
    assert error[2] < place.error(profile)[2] < 2 * error[2]


@pytest.mark.parametrize(
    ("quantity", "at"),
    [
        ("density", {"x": 1000}),
        ("density", {"x": [1, -1]}),
        ("mass", {"time": 5}),
        ("f_v", {"v": 99}),
    ],
)
def test_a_place_beyond_the_result_is_named(result, quantity, at):
    with pytest.warns(RuntimeWarning) as caught:
        result.quantile(quantity, 0.5, at=at)
    assert f"is outside {quantity}" in str(caught[0].message)


def test_the_ends_of_the_box_are_not_beyond_it(result):
    assert not result.statistics_without_warning("density", {"x": [0, 40]}).quick_warnings


@pytest.mark.parametrize(
    ("quantity", "options", "words"),
    [
        ("density", {"at": {"x": "left"}}, "must be a number"),
        ("density", {"at": 3}, "must be a dict"),
        ("mass", {"fixed_place": True}, "a fixed place is for a profile"),
    ],
)
def test_bad_places_are_refused(result, quantity, options, words):
    with pytest.raises(sgmpi.InputError, match=words):
        result.statistics(quantity, **options)
