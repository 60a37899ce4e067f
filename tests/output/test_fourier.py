import numpy as np
import pytest
from helpers import case, gas, posed, run, uniform

import sgmpi


@pytest.mark.parametrize("model", ["kinetic", "euler-poisson"])
def test_the_modes_are_the_potential_s_in_absolute_x(model):
    of = posed(
        gas("1 + a*cos(x/2) + 0.2*sin(3*x/2)"),
        x=(1, "1 + 4*pi"),
        cells=256,
        model=model,
        uncertain__a=uniform(0.1, 0.3),
    )
    result = sgmpi.run(of)
    history, a = result.history.isel(time=0), result.nodes.a.values
    assert result.history.fourier_cos.dims == ("time", "node", "wave")
    assert history.wavenumber.values == pytest.approx(np.arange(1, 9) / 2)
    np.testing.assert_allclose(history.fourier_cos, np.outer(4 * a, np.eye(8)[0]), atol=2e-4)
    np.testing.assert_allclose(
        history.fourier_sin, np.outer(a**0, np.eye(8)[2]) * 0.2 / 2.25, atol=2e-4
    )
    assert np.ravel(result.band("fourier[1]")) == pytest.approx([0.44, 1.16], rel=1e-3)


def test_between_walls_they_are_sines_about_the_walls_own_line():
    walls = {"domain.boundary": "reflecting", "field.potential": [1, "5*a"]}
    of = posed(
        gas("1 + a*sin(x)"), x=(0, "pi"), cells=256, uncertain__a=uniform(-0.3, 0.3), **walls
    )
    result = sgmpi.run(of)
    history = result.history.isel(time=0)
    np.testing.assert_allclose(
        history.fourier_sin, np.outer(result.nodes.a, np.eye(8)[0]), atol=1e-4
    )
    assert abs(history.fourier_cos).max() < 1e-12
    a = np.linspace(-0.3, 0.3, 10_001)
    norm = np.sqrt((5 * a - 1) ** 2 / np.pi + a**2 * np.pi / 2)
    assert np.ravel(result.band("field_norm")) == pytest.approx(
        np.quantile(norm, [0.05, 0.95]), rel=2e-3
    )


@pytest.mark.parametrize(
    ("changes", "waves"),
    [
        ({"output.fourier_modes": [[3], [1]]}, [3, 1]),
        ({"output.fourier_modes": [2, "10^1", 2]}, [2, 10]),
        ({"domain.cells": 6}, [1, 2]),
        ({"output.fourier_modes": 0}, []),
        ({"field.solver": "none"}, []),
    ],
)
def test_which_modes_are_kept(changes, waves):
    result = run(**changes)
    assert list(np.ravel(result.history.get("wavenumber", []))) == pytest.approx(
        np.multiply(waves, 0.5)
    )
    assert np.isfinite(result.band("field_norm")).all()
    with pytest.raises(sgmpi.InputError, match=r"no fourier\[7\]; output.fourier_modes kept"):
        result.band("fourier[7]")


@pytest.mark.parametrize("given", [[0], [50], [[1, 0]], -1, 1.5, "all"])
def test_a_mode_that_the_mesh_lacks_is_refused(given):
    with pytest.raises(sgmpi.InputError, match=r"output\.fourier_modes"):
        case(output__fourier_modes=given)
