"""Velocity distributions from formulas, and boxes of uncertain size."""

import numpy as np
import pytest
from helpers import box, by_node, case, gas, l2, linear_norm, loaded, long, posed, uniform
from scipy import stats

import sgmpi
from sgmpi.analysis.quality.advice import advice, notes
from sgmpi.reference.linear import Population

KAPPA = "(1 + v^2/5)^(-4)"


def kappa_transform(w):
    a = 5**0.5 * w
    return np.exp(-a) * (1 + a + 0.4 * a**2 + a**3 / 15)


def velocities(of):
    model = loaded(of)
    return by_node(model)[0][:, of.mesh.dimensions :] * model.units[0]


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        (KAPPA, stats.t(7, scale=(5 / 7) ** 0.5)),
        ("1/(1 + v^2)", stats.cauchy()),
        ("7*(abs(v - 1) < 2)", stats.uniform(-1, 4)),
        ("exp(v)/(1 + exp(v))^2", stats.logistic()),
        ("where(v > 0, v*exp(-v), 0)", stats.gamma(2)),
        ("exp(-1e4*v^2)", stats.norm(scale=0.01 / 2**0.5)),
        ("exp(-(v - 40)^2/2)", stats.norm(40)),
        ("exp(-((v - 3)/1e-7)^2/2)", stats.norm(3, 1e-7)),
        ("abs(v + 2) < 1e-5", stats.uniform(-2 - 1e-5, 2e-5)),
        ("1/(1e-12 + (v - 1)^2)", stats.cauchy(1, 1e-6)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_formula_in_v_is_loaded_quietly_along_x(formula, law):
    of = posed(gas(1, [4, 9, 1], 3, distribution=formula), domain__velocity_dimensions=3)
    along, across, _ = velocities(of)[0]
    # Independent particles would be off by 0.006.
    assert stats.kstest((along - 3) / 2, law.cdf).statistic < 5e-4
    assert stats.kstest(across / 3, "norm").statistic < 5e-4


@pytest.mark.parametrize("components", [1, long(2), 3])
def test_a_formula_in_speed_is_isotropic(components):
    plasma = gas(1, 4, distribution="exp(-speed)")
    v = velocities(posed(plasma, domain__velocity_dimensions=components))[0] / 2
    assert stats.kstest(np.linalg.norm(v, axis=0), stats.gamma(components).cdf).statistic < 3e-3
    np.testing.assert_allclose(
        v @ v.T / v.shape[1], (components + 1) * np.eye(components), atol=0.05
    )


@pytest.mark.parametrize("width", [1e-2, 1e-3, 1e-8])
@pytest.mark.parametrize("components", [long(2), 3])
def test_a_thin_ring_or_shell_has_its_temperature_and_its_width(components, width):
    plasma = gas(distribution=f"exp(-((speed - 1)/{width})^2)")
    of = posed(plasma, domain__velocity_dimensions=components)
    v = velocities(of)[0]
    np.testing.assert_allclose((v**2).mean(axis=1), 1 / components, rtol=3e-3)
    assert np.linalg.norm(v, axis=0).std() == pytest.approx(width / 2**0.5, rel=0.01)
    assert not advice(of)


@pytest.mark.parametrize(
    "peaks",  # Each has a share, a velocity and a width.
    [
        [(0.9, 0, 1), (0.1, 3, 1e-6)],
        [(0.99, 0, 1), (0.01, 1, 1e-4)],
        [(0.999, 0, 1), (0.001, 30, 1e-3)],
        [(0.85, 1, 1e-4), (0.05, 1.002, 1e-7), (0.1, -2, 1e-5)],
    ],
    ids=str,
)
def test_narrow_peaks_have_their_true_weights(peaks):
    formula = " + ".join(f"{n / w}*exp(-((v - {u})/{w})^2/2)" for n, u, w in peaks)
    of = posed(gas(distribution=formula))
    v = velocities(of)[0, 0]
    misfit = stats.kstest(v, lambda v: sum(n * stats.norm.cdf(v, u, w) for n, u, w in peaks))
    assert misfit.statistic < 3e-4
    low, high = of.plasma.velocity_window(of.plasma.species[0])
    assert all(low < u < high for n, u, _ in peaks if n > 0.001)


@pytest.mark.parametrize(
    "formula",
    [KAPPA, "abs(v - 5) < 0.5", "(v > 3)*exp(-v^2)", "exp(-((speed - 1)/0.02)^2)", "v/sinh(v)"],
)
def test_a_distribution_that_the_standard_table_resolves_keeps_it(formula):
    (component,) = posed(gas(distribution=formula)).plasma.components
    assert not component.distribution_at(0).refined


@pytest.mark.parametrize(("centre", "width"), [("a", "1e-4"), ("1", "0.03*(a - 0.95)")])
def test_a_narrow_beam_s_velocities_are_smooth_in_the_inputs(centre, width):
    """Each particle must keep its quantile, even if only some of the nodes need a finer table."""
    plasma = gas(distribution=f"exp(-((v - {centre})/({width}))^2/2)")
    of = posed(plasma, uncertain__a=uniform(1, 2), chaos__order=5)
    terms = np.sqrt((of.chaos.expand(velocities(of)[:, 0]) ** 2).mean(axis=1))
    assert terms[1] > 0.005
    assert terms[2:].max() < 1e-7


def test_velocities_are_smooth_in_the_inputs():
    plasma = gas(distribution="(1 + v^2/5)^(-kappa)")
    of = posed(plasma, uncertain__kappa=uniform(3.5, 4.5), chaos__order=9)
    terms = np.sqrt((of.chaos.expand(velocities(of)[:, 0]) ** 2).mean(axis=1))
    assert terms[1] > 0.01
    assert terms[-1] < 1e-7


def test_a_pulse_in_a_kappa_plasma_of_uncertain_length_follows_linear_theory():
    of = posed(
        gas(distribution=KAPPA),
        x=(0, "2*pi/k"),
        uncertain__k=uniform(0.3, 0.6),
        chaos__order=2,
        field__electric="1e-4*exp(-(t - 3)^2)*cos(k*x - t)",
        particles={"count": 1e5, "delta_f": True},
        time__end=20,
    )
    result, plasma = sgmpi.run(of), [Population(transform=kappa_transform)]

    def pulse(t):
        return 1e-4 * np.exp(-((t - 3) ** 2) - 1j * t)

    for node, k in enumerate(of.chaos.values["k"]):
        answer = linear_norm(result, k, plasma, node, applied=pulse)
        assert l2(result.history.field_norm[:, node], answer) < 0.02


@pytest.mark.parametrize(
    ("formula", "transform", "domain"),
    [
        ("1/(1 + v^2)", lambda w: np.exp(-w), box(64)),
        ("(1 + speed^2/5)^(-4)", kappa_transform, box(64)),
        long("(1 + speed^2/5)^(-5)", kappa_transform, box(64) | {"velocity_dimensions": 3}),
        long("(1 + speed^2/5)^(-4.5)", kappa_transform, box(64, 2)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_delta_f_takes_off_the_component_s_own_distribution(formula, transform, domain):
    beams = gas("0.6 + 6e-7*cos(x/2)", 0.5, distribution=formula), gas(0.4, 2)
    of = posed(*beams, domain=domain, particles={"count": 1e6, "delta_f": True}, time__end=8)
    result = sgmpi.run(of)
    plasma = [Population(0.6, 0, 0.5, 1e-6, transform=transform), Population(0.4, 0, 2)]
    assert l2(result.history.field_norm_mean, linear_norm(result, 0.5, plasma)) < 0.02
    assert result.verdict.fading == "held to the end"


def test_delta_f_gives_back_the_distribution_s_own_moments():
    plasma = gas(2, 4, 1, distribution="exp(-v^2/2) + exp(-(v - 2)^2/2)")
    profiles = sgmpi.run(posed(plasma, particles__delta_f=True)).profiles
    for name, answer in ("density", 2), ("velocity", 3), ("temperature", 8):
        np.testing.assert_allclose(profiles[name], answer, rtol=1e-3)


@pytest.mark.parametrize("formula", ["abs(v) < 1", "speed^2*exp(-speed^2)", "max(1 - v^2, 0)"])
def test_delta_f_leaves_out_a_distribution_that_vanishes(formula):
    (note,) = notes(posed(gas(distribution=formula), particles__delta_f=True))
    assert note.startswith("plasma[0] has a distribution that vanishes")


def test_a_tail_of_infinite_energy_runs_in_a_box_and_is_noted():
    of = posed(gas(distribution="1/(1 + v^2)"), domain=box(4, 4), particles__count=2e5, time__end=1)
    assert "has infinite energy" in notes(of)[0]
    assert not notes(posed(gas(distribution="(1 + v^2)^(-2)")))
    result = sgmpi.run(of)
    assert result.verdict.conservation["momentum"] < 1e-12
    assert 10 < result.phase_space.v.max() < 50


@pytest.mark.parametrize(
    ("domain", "changes"),
    [
        (box(32), {}),
        (box(32), {"collisions.frequency": 2}),
        (box(32, walls="x"), {"field.potential": [0, "L/9"], "field.background": "1 + x/99"}),
        (box(32, walls="x"), {"field.potential": [0, "L/9"], "model": "euler-poisson"}),
        (box(12, 8), {"field.solver": "petsc"}),
        (box(12, 8, walls="y"), {"field.potential": "cos(2*pi*x/L)*y/9", "field.solver": "fft"}),
        long(box(6, 5, 4), {}),
    ],
    ids=lambda each: str(each.get("cells", [*each])),
)
def test_each_node_of_an_uncertain_box_is_the_run_in_its_own_box(domain, changes):
    def run(path, **more):
        plasma = gas("1 + 0.2*cos(2*pi*x/L)", "1 + 0.1*sin(2*pi*x/L)")
        ends = {"domain": domain | {"x": ["-L/4", "3*L/4"]}, "output.particles": 9}
        return sgmpi.run(posed(plasma, time__end=1, **ends | changes | more), path)

    whole = run("all.h5", uncertain__L=uniform(8, 16), chaos__order=1)
    assert float(whole.profiles.x.mean()) == pytest.approx(3)
    assert np.ravel(whole.history.wavenumber)[0] == pytest.approx(
        np.pi / (12 if whole.mesh.x.walled else 6)
    )
    for node, length in enumerate(whole.nodes.L.values):
        alone = run("one.h5", constants__L=length)
        for group in "history", "profiles":
            for name in whole.quantities(group) + ["fourier_cos", "fourier_sin"] * (
                group[0] == "h"
            ):
                ours, theirs = (getattr(each, group)[name].values for each in (whole, alone))
                np.testing.assert_allclose(ours[:, node], theirs[:, 0], atol=1e-8, err_msg=name)
        if whole.settings.kinetic:
            x = whole.particles.x.values @ whole.verdict.case.chaos.evaluate[node]
            np.testing.assert_allclose(x, alone.particles.x[..., 0], atol=1e-8)


def test_the_two_representations_agree_in_an_uncertain_box():
    few = {"particles": {"count": 2e4, "shape": "cubic"}, "time.end": 2, "chaos.order": 6}
    nodal, projected = (
        sgmpi.run(
            case("landau_dispersion", few, chaos__nodes=n, plasma__density="1 + 0.1*cos(k*x)"),
            f"{n}.h5",
        )
        for n in (7, 10)
    )
    for name in "field_norm_mean", "field_norm_variance":
        assert l2(projected.history[name], nodal.history[name].values) < 1e-3


@pytest.mark.parametrize(
    ("density", "x", "noted"),
    [
        ("1 + 0.1*sin(x/2)", (0, "L"), True),
        ("1 + 1e-6*cos(x/2)", (0, "L"), True),
        ("1 + 0.1*sin(0.3*x)", (0, "4*pi"), True),
        ("1 + 0.1*sin(2*pi*x/L)", (0, "L"), False),
        ("1 + exp(-(x - 4)^2)", (0, "L"), False),
        ("1 + (x < 4)", (0, "L"), False),
    ],
)
def test_a_density_that_jumps_at_the_seam_is_noted(density, x, noted):
    of = posed(gas(density), x=x, uncertain__L=uniform(11, 14))
    assert any("at the periodic seam" in line for line in notes(of)) == noted
    walled = posed(gas(density), x=x, uncertain__L=uniform(11, 14), domain__boundary="reflecting")
    assert not notes(walled)
