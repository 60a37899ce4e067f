"""Rates and frequencies at each node."""

import numpy as np
import pytest
import xarray as xr
from helpers import box, gas, long, posed, run, uniform
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import sgmpi
from sgmpi.analysis.fitting.waves import fit_phases, fit_waves
from sgmpi.analysis.wave_fits import fit_warnings
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import history
from sgmpi.reference.dispersion import wave_frequency

TIME = 3 + np.arange(200) * 0.1
FAINT = {"particles.delta_f": True, "particles.count": 1e5, "time.end": 20, "time.step": 0.05}


@given(
    st.floats(-0.5, 0.5),
    st.floats(0.3, 5),
    st.sampled_from([0, 0.05, 0.5, 1]),
    st.floats(0, 6.3),
    st.sampled_from([1e-12, 1, 1e9]),
)
def test_a_wave_and_any_reflection_give_their_rate_and_frequency(rate, omega, back, phase, unit):
    there = np.exp(-1j * (omega * TIME + phase))
    mode = (unit * np.exp(rate * TIME) * (there + back * there.conj()))[None]
    waves = fit_waves(TIME * unit, abs(mode))
    assert waves.clean
    assert waves.rate * unit == pytest.approx(rate, abs=1e-6)
    phases = fit_phases(TIME * unit, mode, waves)
    assert not phases.rates_differ
    assert phases.frequency * unit == pytest.approx(omega, abs=1e-6)
    assert waves.frequency * unit == pytest.approx(omega if back > 0.1 else np.nan, nan_ok=True)


def test_what_is_no_exponential_is_not_clean():
    noise = abs(np.random.default_rng(0).normal(size=(20, 200)))
    saturating = 1 / (1 + np.exp(-0.6 * (TIME - 12)))
    sinking = np.hypot(np.exp(-0.4 * TIME) * np.cos(1.4 * TIME), 0.003 * noise[0])
    echo = abs(np.cos(1.4 * TIME)) * np.cosh(0.3 * (TIME - 12))
    waves = fit_waves(TIME, np.array([*noise, saturating, sinking, echo, 0 * TIME, np.nan * TIME]))
    assert not waves.clean.any()
    assert np.isnan(waves.rate[-2:]).all()


@pytest.fixture(scope="module")
def landau(tmp_path_factory):
    of = posed(gas("1 + 1e-3*cos(x/2)", "T"), cells=128, **FAINT, uncertain__T=uniform(0.7, 1.3))
    return sgmpi.run(of, tmp_path_factory.mktemp("landau") / "landau.h5")


def root(temperature):
    return wave_frequency(0.5, [(1, 0, temperature)])


@pytest.mark.parametrize("quantity", ["field_norm", "field_energy", "fourier[1]"])
def test_the_law_of_landaus_rate(landau, quantity):
    exact = np.array([root(t) for t in 0.7 + 0.6 * (np.arange(400) + 0.5) / 400])
    rate = landau.statistics(landau.rate(quantity, (4, 20)))
    assert float(rate.mean) == pytest.approx(exact.imag.mean(), rel=0.015)
    assert float(rate.std) == pytest.approx(exact.imag.std(), rel=0.03)
    edge = optimize.brentq(lambda t: root(t).imag + 0.2, 0.7, 1.3)
    assert float(rate.probability(below=-0.2)) == pytest.approx((1.3 - edge) / 0.6, abs=0.03)
    frequency = landau.statistics(landau.frequency(quantity, (4, 20)))
    assert float(frequency.mean) == pytest.approx(exact.real.mean(), rel=0.003)
    assert float(frequency.std) == pytest.approx(exact.real.std(), rel=0.03)


def test_a_legend_gives_the_spread(landau):
    (axes,) = history([landau], FigureOptions(window=(4, 20))).axes
    law = landau.statistics(landau.rate("field_norm", (4, 20)))
    assert (
        axes.get_legend()
        .get_texts()[-1]
        .get_text()
        .endswith(f"{law.mean:+.4f}, spread {law.std:.3f}")
    )


def test_any_array_over_time_has_a_rate(landau):
    rate = landau.rate(landau.history.fourier_cos.isel(wave=[0, 0]), (4, 20))
    assert rate.dims == ("node", "wave")
    np.testing.assert_allclose(rate[:, 1], landau.rate("fourier[1]", (4, 20)), rtol=1e-3)


def test_without_a_window_each_node_has_its_own(landau):
    rate = landau.rate()
    assert rate.values == pytest.approx([root(t).imag for t in landau.nodes["T"].values], rel=0.03)
    assert rate.window_start.dims == rate.window_end.dims == ("node",)
    assert rate.attrs["window"] == (rate.window_start.min(), rate.window_end.max())
    assert len(set(rate.window_end.values)) > 1
    for node, own in enumerate(rate):
        again = landau.rate("field_norm", (own.window_start, own.window_end))
        assert again[node].item() == pytest.approx(own.item(), rel=1e-9)


def test_an_energy_oscillates_at_its_own_frequency(landau):
    exact = np.array([root(t) for t in landau.nodes["T"].values])
    field = landau.history.field_energy
    rest = (5 - field).rename("the rest")
    assert landau.frequency(rest, (4, 20)).values == pytest.approx(2 * exact.real, rel=0.01)
    assert landau.rate(rest, (4, 20)).values == pytest.approx(2 * exact.imag, rel=0.04)
    # The field's own energy is a norm, and so has the wave's frequency.
    assert landau.frequency(3 * field, (4, 20)).values == pytest.approx(exact.real, rel=0.01)
    assert landau.rate(3 * field, (4, 20)).values == pytest.approx(2 * exact.imag, rel=0.04)


def test_a_thinned_array_is_said_to_be_too_sparse(landau):
    thinned = landau.history.fourier_cos.isel(wave=0, time=slice(None, None, 50))
    for fit in landau.rate, landau.frequency:
        with pytest.warns(RuntimeWarning, match="aliased at 6 of 6 nodes.* 2.5 apart"):
            assert not fit(thinned).clean.any()


def test_doubts_survive_arithmetic_and_selection(landau):
    noise = landau.history.field_norm.copy(data=np.random.default_rng(0).random((401, 6)))
    bad, good = landau.fitted("rate", noise, (4, 20)), landau.rate("field_norm", (4, 20))
    assert fit_warnings(good) == []
    assert "at 6 of 6 nodes" in fit_warnings(2 * bad)[0]
    assert "at 6 of 6 nodes" in fit_warnings(bad.drop_vars("doubt"))[0]
    assert "at 1 of 1 nodes" in fit_warnings(bad[0])[0]


@pytest.mark.parametrize(
    ("quantity", "window", "words"),
    [
        ("field_norm", (4, 25), "outside the run, which goes from t = 0 to 20"),
        ("field_norm", (-3, 5), "outside the run"),
        ("field_norm", (9, 4), "from an earlier time"),
        ("field_norm", (4, np.nan), "from an earlier time"),
        ("field_norm", (4, 4.05), "has 2 of the history's times"),
        ("field_norm", 4, "two times"),
        ("density", None, "no history"),
        ("fourier[99]", None, "output.fourier_modes kept"),
        (xr.DataArray(np.ones(6), dims="node"), None, "no time dimension"),
    ],
)
def test_bad_questions_are_named(landau, quantity, window, words):
    with pytest.raises(sgmpi.InputError, match=words):
        landau.rate(quantity, window)


@pytest.mark.parametrize("cells", [(64,), long((32, 8))], ids=str)
def test_a_travelling_wave_has_its_frequency_in_its_phase(cells):
    wave = gas("1 + 1e-3*cos(x/4)", 0, "u + 4e-3*cos(x/4)")
    domain = box(*cells, sides=["8*pi"] * 2)
    changes = {"uncertain.u": uniform(0.5, 1), "chaos.order": 2, "particles.count": 2e5}
    result = sgmpi.run(posed(wave, domain=domain, time__end=15, **changes))
    assert abs(result.rate()).max() < 2e-3
    exact = 1 + result.nodes.u.values / 4
    for quantity in "field_norm", "fourier[1]" if len(cells) == 1 else "fourier[1,0]":
        assert result.frequency(quantity).values == pytest.approx(exact, rel=5e-3)
    with pytest.warns(RuntimeWarning, match="in its phase"):
        assert result.frequency(result.history.field_norm).isnull().all()


def test_beams_grow_without_a_frequency_and_then_saturate():
    beams = [gas("(1 + 1e-4*cos(x/5))/2", drift=f"{s}*u") for s in (1, -1)]
    changes = FAINT | {"uncertain.u": uniform(2.3, 2.5), "chaos.order": 2, "time.end": 70}
    result = sgmpi.run(posed(*beams, x=(0, "10*pi"), **changes))
    exact = [
        wave_frequency(0.2, [(0.5, u, 1), (0.5, -u, 1)], 0.2j).imag for u in result.nodes.u.values
    ]
    assert result.rate("fourier[1]", (20, 34)).values == pytest.approx(exact, rel=0.015)
    assert result.frequency("fourier[1]", (20, 34)).max() < 0.01
    with pytest.warns(RuntimeWarning, match="no clean exponential at 3 of 3 nodes"):
        late = result.rate("field_norm", (25, 70))
    with pytest.warns(RuntimeWarning, match="no clean exponential"):
        result.statistics(2 * late)


def test_replicas_give_a_rate_its_noise():
    result = run(particles__replicas=6, particles__count=5e4, time__end=10, chaos__order=3)
    rate = result.rate("field_norm", (2, 10))
    assert rate.dims == ("replica", "node")
    each = rate.values @ result.nodes.weight.values
    law = result.statistics_without_warning(rate)
    assert float(law.mean) == pytest.approx(each.mean())
    assert float(law.mean_error) == pytest.approx(each.std(ddof=1) / 6**0.5)


def test_each_node_of_a_cold_beam_is_fitted_before_it_saturates():
    plasma = gas("(1 - n)*(1 + 1e-4*cos(x))", 0), gas("n", 0, 1)
    changes = {"uncertain.n": uniform(0.05, 0.15), "chaos.order": 4, "particles.count": 2**14}
    result = sgmpi.run(posed(*plasma, x=(0, "2*pi"), time__end=50, **changes))
    # The dispersion relation is (1 - n)/w^2 + n/(w - 1)^2 = 1.
    roots = [np.roots([1, -2, 0, 2 * (1 - n), n - 1]) for n in result.nodes.n.values]
    exact = np.array([each[each.imag.argmax()] for each in roots])
    for quantity in "field_norm", "fourier[1]", result.history.field_norm.rename(None):
        rate = result.rate(quantity)
        assert rate.values == pytest.approx(exact.imag, rel=0.015)
        assert (np.diff(rate.window_end) < 0).all()
    law = result.statistics(rate)
    assert float(law.mean) == pytest.approx(0.256, rel=0.015)
    assert float(law.std) == pytest.approx(0.0194, rel=0.05)
    assert result.frequency().values == pytest.approx(exact.real, rel=0.015)
    with pytest.warns(RuntimeWarning, match="no clean exponential"):
        common = result.rate("fourier[1]", (28.4, 34.7))
    assert common.clean[0]
    assert not common.clean[abs(common / exact.imag - 1) > 0.1].any()


def test_a_short_growth_is_fitted_through_its_ripple():
    beams = [gas("(1 + 5e-3*cos(x/5))/2", drift=f"{s}*u") for s in (1, -1)]
    changes = {"uncertain.u": uniform(2.1, 2.7), "chaos.order": 2, "particles.count": 4e4}
    result = sgmpi.run(posed(*beams, x=(0, "10*pi"), time__end=40, **changes))
    exact = [
        wave_frequency(0.2, [(0.5, u, 1), (0.5, -u, 1)], 0.2j).imag for u in result.nodes.u.values
    ]
    assert result.rate().values == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("modes", [8, 0])
def test_an_upper_hybrid_oscillation_about_a_constant_field(modes):
    changes = {"uncertain.B": uniform(1.5, 2), "chaos.order": 1, "field.magnetic": [0, 0, "B"]}
    output = {"fourier_modes": modes, "snapshot_every": 0.25, "phase_space": False}
    time = {"step": 0.05, "end": 20}
    cold = gas("1 + 0.01*cos(x)", 0)
    result = sgmpi.run(posed(cold, x=(0, "2*pi"), time=time, output=output, **changes))
    exact = np.hypot(1, result.nodes.B.values)
    signals = ["field_norm", "field_energy", result.history.field_norm]
    signals += [2 + result.profiles.potential.isel(x=3), result.profiles.field.isel(x=10)]
    if modes:
        signals.append("fourier[1]")
    for signal in signals:
        assert result.frequency(signal).values == pytest.approx(exact, rel=2e-3)
        assert abs(result.rate(signal)).max() < 1e-3
    # The temperature along x is the square of a velocity.
    assert result.frequency("temperature_x").values == pytest.approx(2 * exact, rel=2e-3)


@pytest.mark.long
def test_a_history_that_is_too_sparse_says_so():
    def langmuir(every):
        changes = {"particles.delta_f": True, "time.end": 80, "output.history_every": every}
        changes["particles.count"] = 1e5
        return sgmpi.run(posed(gas("1 + 0.002*cos(0.3*x)"), x=(0, "2*pi/0.3"), **changes))

    sparse = langmuir(5)
    for fit in sparse.rate, sparse.frequency:
        with pytest.warns(RuntimeWarning, match="too sparse.* 5 apart.*output.history_every"):
            assert not fit("field_norm", (10, 80)).clean.any()
    assert "too sparse" in sparse.rate_of_mean("field_norm", (10, 80)).remark
    assert langmuir(1).frequency("field_norm", (10, 80)).item() == pytest.approx(1.1598, rel=3e-3)


def test_an_anisotropy_has_the_rate_at_which_it_relaxes():
    changes = {"uncertain.nu": uniform(0.2, 0.3), "chaos.order": 1, "particles.count": 1e5}
    changes |= {"collisions.frequency": "nu", "field.solver": "none", "time.end": 20}
    result = sgmpi.run(posed(gas(1, [3, 1, 1]), cells=1, domain__velocity_dimensions=3, **changes))
    for window in None, (0, 3):
        rate = result.rate("temperature_x", window)
        assert rate.name == "the rate at which temperature_x approaches its level"
        assert rate.values == pytest.approx(-result.nodes.nu.values, rel=0.05)
    fit = result.rate_of_mean("temperature_x", (0, 3))
    assert (fit.rate, fit.level) == pytest.approx((-0.25, 5 / 3), rel=0.05)
    assert fit.curve(0) == pytest.approx(3, rel=0.01)
    assert fit.remark == "of approach to a level"
