import itertools
import math

import numpy as np
import pytest
from helpers import box, case, gas, long, posed, run, uniform

import sgmpi
from sgmpi.field.operators import ElectricField, poisson_matrix
from sgmpi.field.potential_waves import PotentialWaves, field_shares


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


@pytest.mark.parametrize(
    ("cells", "walls", "wave"),
    [
        ((12, 9), "", (1, -2)),
        ((12, 9), "", (-1, 0)),
        ((12, 9), "y", (-2, 1)),
        ((6, 5, 7), "xyz", (1, 2, 3)),
    ],
)
def test_a_box_s_modes_are_those_of_its_potential_and_its_mirror_images(cells, walls, wave):
    domain = box(*cells, walls=walls) | {"x": [1, 7], "y": [-2, 3]}
    of = posed(gas("2 + sin(x*y + 1)"), domain=domain, output__fourier_modes=[wave])
    result = sgmpi.run(of)
    k, potential = result.history.wavenumber.values[0], result.profiles.potential.values[0, 0]
    assert k == pytest.approx(
        [
            2 * np.pi * m / a.length / (1 + a.conducting)
            for m, a in zip(wave, of.mesh.axes, strict=True)
        ]
    )
    phase = 0
    for a, axis in enumerate(of.mesh.axes):
        if axis.conducting:
            potential = np.concatenate([potential, -np.flip(potential, a)], a)
        phase = phase + k[a] * of.mesh.along(
            a, axis.low + (np.arange(axis.field_period) + 0.5) * axis.spacing
        )
    expected = [2 * (potential * turn(phase)).mean() for turn in (np.cos, np.sin)]
    found = [result.history[name].item() for name in ("fourier_cos", "fourier_sin")]
    assert found == pytest.approx(expected, abs=1e-12)
    assert result.by_node(f"fourier{list(wave)}").item() == pytest.approx(np.hypot(*expected))


@pytest.mark.parametrize(
    ("walls", "waves"),
    [("", [(1, 0), (2, 0), (0, 1)]), ("y", [(1, 1), (2, 1), (0, 1), (0, 2)])],
)
def test_a_count_gives_the_first_modes_along_each_axis(walls, waves):
    assert case(domain=box(8, 4, walls=walls), output__fourier_modes=2).settings.waves == waves


@pytest.mark.parametrize(
    ("walls", "shape"),
    [
        ("", "cos(x/2 - y)"),
        ("y", "cos(x/2)*sin(y/2)"),
        ("y", "sin(y/2)"),
        long("xy", "sin(x/4)*sin(y/2)"),
    ],
)
def test_a_norm_that_passes_through_zero_has_its_band_from_a_box_s_modes(walls, shape):
    waves = {"": [[1, -2], [-1, 2]], "y": [[1, 2], [0, 2]], "xy": [[1, 2], [1, 1]]}[walls]
    changes = {"output.fourier_modes": waves, "chaos.order": 3, "particles.count": 1e5}
    of = posed(
        gas(f"1 + a*{shape}"),
        domain=box(32, 32, walls=walls),
        uncertain__a=uniform(-0.5, 0.5),
        **changes,
    )
    result = sgmpi.run(of)
    slope = (result.history.field_norm[0] / abs(result.nodes.a)).mean().item()
    assert np.ravel(result.band("field_norm")) == pytest.approx(
        [0.025 * slope, 0.475 * slope], rel=0.03
    )


@pytest.mark.parametrize("walls", ["", "x", "z", "xy", "yz", "xyz"])
def test_a_wave_s_share_is_the_square_of_its_own_field_s_norm(walls):
    mesh = posed(gas(), domain=box(8, 7, 9, walls=walls)).mesh
    spacing = np.array([[axis.spacing] for axis in mesh.axes])
    grounded = {a: np.zeros((1, 1, 1, 1)) for a, axis in enumerate(mesh.axes) if axis.conducting}
    for wave in filter(mesh.resolves, itertools.product([0, 1, 2], repeat=3)):
        phases = [
            k * x for k, x in zip(mesh.wavevectors([wave])[0], mesh.centres().values(), strict=True)
        ]
        across = math.prod(np.sin(phases[a]) for a in grounded)
        along = np.cos(sum(phase for a, phase in enumerate(phases) if a not in grounded))
        potential = (across * along)[None]
        charge = (poisson_matrix(mesh) @ potential.ravel()).reshape(potential.shape)
        charge[0, 0, 0, 0] -= potential[0, 0, 0, 0] * (not walls)  # the matrix pins this value
        amplitude = PotentialWaves([mesh], [wave]).of(charge / mesh.x.spacing**2, slice(1)).item()
        field = ElectricField(potential, mesh, spacing, grounded)(slice(None))
        square = mesh.integral(field**2).sum()
        assert abs(amplitude) ** 2 * field_shares(mesh, [wave]) == pytest.approx(square), wave
