"""Rates and frequencies at each node."""

import numpy as np
import pytest
import xarray as xr
from helpers import box, gas, long, posed, run, uniform
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import sgmpi
from sgmpi.analysis.fitting.waves import fit_waves, frequencies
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
    assert frequencies(TIME * unit, mode, waves) * unit == pytest.approx(omega, abs=1e-6)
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
    assert axes.get_legend().get_texts()[-1].get_text().endswith(f"{law.mean:+.4f} ± {law.std:.3f}")


def test_any_array_over_time_has_a_rate(landau):
    rate = landau.rate(landau.history.fourier_cos.isel(wave=[0, 0]), (4, 20))
    assert rate.dims == ("node", "wave")
    np.testing.assert_allclose(rate[:, 1], landau.rate("fourier[1]", (4, 20)), rtol=1e-3)


def test_without_a_window_it_takes_that_of_the_legend(landau):
    rate, usual = landau.rate(), landau.rate_of_mean("field_norm", None)
    assert rate.attrs["window"] == pytest.approx((usual.start, usual.end), abs=0.05)
    assert rate.equals(landau.rate("field_norm", rate.attrs["window"]))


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
