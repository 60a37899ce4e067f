"""Poisson's equation: each solver against closed forms and the others, and their limits."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import box, case, gas, posed, run, script, uniform

import sgmpi
from sgmpi.boundaries import BOUNDARIES
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import WHOLE, Field
from sgmpi.field.index_limits import petsc_entries, superlu_entries
from sgmpi.field.operators import poisson_matrix
from sgmpi.field.solvers import PetscSolver, ScipySolver, preferred_solver
from sgmpi.mesh import Axis, Mesh


def field_of(of):
    return Field(of, Communicator(), Timer())


@pytest.mark.parametrize("walls", [False, True])
def test_second_order_against_a_closed_form(walls):
    errors = []
    for cells in 32, 64:
        changes = (
            {"domain.boundary": "reflecting", "field.potential": [1, "20*alpha"]} if walls else {}
        )
        of = case(base=changes, domain__x=[0, "2*pi"], domain__cells=cells, field__solver="scipy")
        x, right = of.mesh.x.centres(), 20 * of.chaos.values["alpha"][:, None]
        # The 0.3 is a net charge, which a periodic domain must ignore.
        exact = -np.cos(x) + (0.3 * (x - np.pi) + (1 - right) / (2 * np.pi) if walls else 0)
        errors.append(
            abs(field_of(of).solve(np.tile(1.3 + np.sin(x), (6, 1)))(WHOLE)[:, 0] - exact).max()
        )
    assert errors[0] < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
@pytest.mark.parametrize("cells", [1, 2, 100])
def test_petsc_and_scipy_agree_to_rounding(with_petsc, boundary, cells):
    first, second = (
        run(field__solver=solver, domain__boundary=boundary, domain__cells=cells)
        for solver in ("petsc", "scipy")
    )
    assert first.attrs["field_solver"].startswith("PETSc")
    np.testing.assert_allclose(first.profiles.field, second.profiles.field, atol=1e-12, rtol=0)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_product_of_sines_is_an_eigenvector_in_any_dimension(dimensions):
    walls, periodic = BOUNDARIES["reflecting"], BOUNDARIES["periodic"]
    axes = (Axis(0, 2, 6, walls), Axis(0, 1, 5, periodic), Axis(0, 3, 4, walls))[:dimensions]
    mesh, wave, eigenvalue = Mesh(axes), np.ones(()), 0
    for axis in axes:
        k = 2 * np.pi / (axis.field_period * axis.spacing)
        wave = np.multiply.outer(wave, np.sin(k * axis.centres()))
        eigenvalue += (2 * np.sin(k * axis.spacing / 2) * mesh.x.spacing / axis.spacing) ** 2
    assert wave.shape == mesh.shape
    assert poisson_matrix(mesh) @ wave.ravel() == pytest.approx(eigenvalue * wave.ravel())


@pytest.mark.parametrize("solver", ["fft", "petsc"])
@pytest.mark.parametrize(("dimensions", "walls"), [(2, "xy"), (2, "y"), (3, "xyz"), (3, "xz")])
def test_second_order_between_walls_whose_potential_varies(with_petsc, solver, dimensions, walls):
    sides = ["pi" if name in walls else "2*pi" for name in "xyz"[:dimensions]]
    # It is harmonic along the last axis and the first, and each sine's own charge makes the rest.
    last, errors = "xyz"[dimensions - 1], []
    for cells in 16, 32:
        of = posed(
            gas(),
            domain=box(
                *[cells + 4 * a * cells // 16 for a in range(dimensions)], walls=walls, sides=sides
            ),
            field={"solver": solver, "potential": f"a*sin(x)*exp(-{last})"},
            uncertain__a=uniform(1, 2),
            chaos__order=1,
        )
        position = list(of.mesh.centres().values())
        sines = np.broadcast_arrays(*map(np.sin, position))
        a = of.chaos.values["a"].reshape(-1, *[1] * dimensions)
        exact = np.zeros((2, dimensions, *of.mesh.shape))
        for c, x in enumerate(position):
            exact[:, c] = -np.cos(x) * np.prod(sines[:c] + sines[c + 1 :], axis=0)
        exact[:, 0] -= a * np.cos(position[0]) * np.exp(-position[-1])
        exact[:, -1] += a * np.sin(position[0]) * np.exp(-position[-1])
        field = field_of(of)
        error = field.solve(1 + dimensions * np.prod(sines, axis=0) + 0 * a)(WHOLE) - exact
        errors.append(np.sqrt(np.mean(error**2)))
        field.close()
    assert errors[0] < 0.02
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("cells", "walls"),
    [
        ((9,), ""),
        ((9,), "x"),
        *(((12, 7), walls) for walls in ("", "x", "y", "xy")),
        *(((12, 7, 10), walls) for walls in ("", "y", "xz", "xyz")),
        ((1, 2, 1), ""),
        ((1, 1, 1), ""),
        ((2, 1), "y"),
    ],
    ids=str,
)
def test_every_solver_gives_the_same_potential(with_petsc, cells, walls):
    found, density = {}, np.random.default_rng(0).uniform(0, 2, (6, *cells))
    for solver in "fft", "petsc", "scipy":
        settings = {"solver": solver, "potential": "alpha*x" if walls else 0}
        field = field_of(case(domain=box(*cells, walls=walls, sides=[3, 8, 5]), field=settings))
        found[solver] = field.potential(density)
        field.close()
    np.testing.assert_allclose(found["scipy"], found["fft"], atol=1e-12, rtol=0)
    tolerance = 1e-11 if len(cells) == 3 else 1e-12
    np.testing.assert_allclose(found["petsc"], found["fft"], atol=tolerance, rtol=0)


def test_a_pair_of_potentials_leaves_the_other_walls_at_zero():
    of = posed(
        gas(), domain=box(32, 32, walls="xy", sides=[1, 1]), field__potential=["sin(pi*y)", 0]
    )
    x, y = of.mesh.centres().values()
    exact = np.sin(np.pi * y) * np.sinh(np.pi * (1 - x)) / np.sinh(np.pi)
    np.testing.assert_allclose(field_of(of).potential(np.ones((1, 32, 32)))[0], exact, atol=2e-3)


@pytest.mark.parametrize(
    ("cells", "count", "solver"),
    [
        ((10**5,), 1e3, "petsc"),
        ((64, 64), 1e6, "petsc"),
        ((64, 64), 1e4, "fft"),
        ((512, 512), 1e9, "fft"),
        ((8, 8, 8), 1e7, "petsc"),
        ((32, 32, 32), 1e7, "fft"),
    ],
)
def test_auto_keeps_petsc_unless_it_would_weigh_on_the_step(cells, count, solver, cli):
    of = case(domain=box(*cells), particles__count=count)
    assert preferred_solver(of) == solver
    Path("case.toml").write_text(of.toml)
    assert f"field        {solver}" in cli("check", "case.toml").lower()


def test_without_petsc_a_box_falls_back_on_the_fft(monkeypatch, cli):
    monkeypatch.setattr("sgmpi.field.solvers.petsc", lambda: None)
    Path("case.toml").write_text(case(domain=box(8, 8)).toml)
    assert "field: FFT" in cli("case.toml")
    with pytest.raises(sgmpi.InputError, match="petsc4py"):
        run(domain=box(8, 8), field__solver="petsc")


@pytest.mark.parametrize("walls", ["", "x", "yz"])
def test_the_field_in_slabs_is_the_whole_field(walls):
    of = posed(gas(), domain=box(7, 4, 3, walls=walls), field__potential="x*y - z" if walls else 0)
    field = field_of(of).solve(np.random.default_rng(0).random((1, 7, 4, 3)))
    slabs = [field(slice(*ends)) for ends in ((0, 1), (1, 2), (2, 6), (6, 7))]
    assert np.array_equal(np.concatenate(slabs, axis=2), field(WHOLE))


POTENTIALS = """
import hashlib
import numpy as np
import sgmpi
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.field.petsc import petsc

for cells in [40], [12, 9], [12, 9, 10]:
    domain = {"cells": cells} | dict.fromkeys("xyz"[: len(cells)], [0, 1])
    case = sgmpi.load_case("landau_linear", {"domain": domain, "field.solver": "petsc"})
    field = Field(case, Communicator(), Timer())
    potential = field.potential(np.random.default_rng(0).random((6, *cells)))
    print(hashlib.sha256(potential).hexdigest())
    field.close()
print(petsc().Options().getString("mg_levels_ksp_max_it", "unset"))
"""


def test_a_user_s_petsc_options_change_no_bit_and_stay_the_user_s(with_petsc):
    options = (
        "-mg_levels_ksp_max_it 5 -mg_coarse_pc_type jacobi -pc_mg_type full -ksp_type gmres "
        "-pc_gamg_esteig_ksp_max_it 2 -pc_factor_mat_ordering_type rcm -mat_no_inode "
        "-mat_seqaij_type seqaijperm -mat_coarsen_type hem -vec_type mpi"
    )
    *plain, unset = script(POTENTIALS, env={"PETSC_OPTIONS": ""})[0].split()
    *steered, kept = script(POTENTIALS, env={"PETSC_OPTIONS": options})[0].split()
    assert len(plain) == 3 and steered == plain
    assert (unset, kept) == ("unset", "5")


def mesh_of(cells, walls=""):
    kinds = ("reflecting" if name in walls else "periodic" for name in "xyz")
    return Mesh(
        tuple(Axis(0, n, n, BOUNDARIES[kind]) for n, kind in zip(cells, kinds, strict=False))
    )


@pytest.mark.parametrize("walls", ["", "x", "xy"])
@pytest.mark.parametrize("cells", [(1000,), (100, 100), (150, 75), (600, 30)], ids=str)
def test_the_estimate_of_petsc_s_factors_is_close_to_their_count(with_petsc, cells, walls):
    mesh = mesh_of(cells, walls)
    solver = PetscSolver(mesh)
    entries = solver._factors.getInfo()["nz_used"]
    solver.close()
    assert 0.97 < petsc_entries(mesh) / entries < 1.15


@pytest.mark.parametrize("cells", [(100, 100), (14, 14, 14), (30, 30, 5)], ids=str)
def test_the_estimate_of_scipy_s_factors_is_close_to_their_count(cells):
    mesh = mesh_of(cells)
    assert superlu_entries(mesh) == pytest.approx(ScipySolver(mesh)._factors.nnz, rel=0.25)


def test_the_estimate_for_multigrid_is_the_square_of_the_matrix():
    for mesh in mesh_of((6, 7, 8)), mesh_of((6, 1, 8)):
        matrix = abs(poisson_matrix(mesh))
        assert petsc_entries(mesh) == (matrix @ matrix).nnz


def with_indices(monkeypatch, kind):
    monkeypatch.setattr("sgmpi.field.solvers.petsc", lambda: SimpleNamespace(IntType=kind))


@pytest.mark.parametrize(
    ("solver", "largest", "too_large"),
    [
        ("petsc", (4700, 4700), (4900, 4900)),
        ("petsc", (430, 430, 430), (450, 450, 450)),
        ("scipy", (3454, 3454), (3455, 3455)),
        ("scipy", (70, 70, 70), (90, 90, 90)),
    ],
)
def test_a_mesh_that_overflows_32_bit_indices_is_refused(
    solver, largest, too_large, monkeypatch, cli
):
    with_indices(monkeypatch, np.int32)
    assert preferred_solver(posed(gas(), domain=box(*largest), field__solver=solver)) == solver
    of = posed(gas(), domain=box(*too_large), field__solver=solver)
    with pytest.raises(sgmpi.InputError, match=r'field\.solver: .* 32-bit indices; choose "fft"'):
        sgmpi.Simulation(of)
    Path("case.toml").write_text(of.toml)
    assert "32-bit indices" in cli("check", "case.toml", status=2)


def test_a_petsc_with_64_bit_indices_takes_any_mesh(monkeypatch):
    with_indices(monkeypatch, np.int64)
    assert preferred_solver(posed(gas(), domain=box(6000, 6000), field__solver="petsc")) == "petsc"
