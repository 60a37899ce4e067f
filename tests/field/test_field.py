import numpy as np
import pytest
from helpers import case, run

from sgmpi.cluster.timer import Timer
from sgmpi.field import Field
from sgmpi.field.operators import poisson_matrix
from sgmpi.mesh import Axis, Mesh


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
        errors.append(abs(Field(of, Timer()).solve(np.tile(1.3 + np.sin(x), (6, 1))) - exact).max())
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
    axes = (Axis(0, 2, 6, True), Axis(0, 1, 5, False), Axis(0, 3, 4, True))[:dimensions]
    mesh, wave, eigenvalue = Mesh(axes), np.ones(()), 0
    for axis in axes:
        k = 2 * np.pi / (axis.period * axis.spacing)
        wave = np.multiply.outer(wave, np.sin(k * axis.centres()))
        eigenvalue += (2 * np.sin(k * axis.spacing / 2) * mesh.x.spacing / axis.spacing) ** 2
    assert wave.shape == mesh.shape
    assert poisson_matrix(mesh) @ wave.ravel() == pytest.approx(eigenvalue * wave.ravel())
