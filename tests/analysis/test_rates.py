"""The rate of a history's mean."""

import numpy as np
import pytest
from helpers import gas, long, posed, uniform

import sgmpi
from sgmpi.analysis.fitting.envelope import fit_rate, natural_rate
from sgmpi.plots.canvas import FigureOptions
from sgmpi.plots.figures import history

TIME = np.arange(300) * 0.1
LONG = {"particles.count": 2e5, "time.end": 20}


def test_fitted_rates():
    assert natural_rate(TIME, np.exp(-0.2 * TIME) * abs(np.cos(1.4 * TIME))).rate == pytest.approx(
        -0.2, rel=1e-3
    )
    assert natural_rate(TIME, np.minimum(np.exp(0.3 * TIME), 500)).rate == pytest.approx(0.3)
    assert natural_rate(TIME, np.ones(300)) is None


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_fit_does_not_depend_on_the_unit_of_time(unit):
    values = np.exp(0.01 * TIME**2)
    assert fit_rate(TIME * unit, values, 14 * unit, 24 * unit).rate * unit == pytest.approx(0.38)


def test_a_ripple_in_a_trough_is_no_peak_in_a_window_either():
    values = np.exp(-0.1 * TIME) * (abs(np.cos(1.4 * TIME)) + abs(np.cos(1.4 * TIME + 0.01))) + 1e-9
    troughs = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
    values[troughs[::3]] = 1.2 * np.maximum(values[troughs[::3] - 1], values[troughs[::3] + 1])
    assert fit_rate(TIME, values, 1, 28).rate == pytest.approx(-0.1, rel=1e-3)


def test_a_wave_seeded_by_a_drift_is_damped_on_a_readable_axis():
    result = sgmpi.run(posed(gas(drift="0.05*sin(x/2)"), **LONG))
    for quantity, power in ("field_norm", 1), ("field_energy", 2), ("fourier[1]", 1):
        assert result.rate_of_mean(quantity, None).rate == pytest.approx(-0.1534 * power, rel=0.03)
    (axes,) = history([result], FigureOptions()).axes
    assert 1e-5 < axes.get_ylim()[0] < 1e-3
    assert "rate -0.15" in axes.get_legend().get_texts()[-1].get_text()


def test_the_mean_of_waves_that_fall_out_of_step():
    changes = LONG | {"uncertain.T": uniform(0.6, 1.4)}
    result = sgmpi.run(posed(gas("1 + 0.05*cos(x/2)", "T"), **changes))
    assert result.rate_of_mean("field_norm", None).rate == pytest.approx(-0.164, abs=0.002)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"particles.loading": "random"},
        long({"collisions.frequency": 1}),
        {"plasma.temperature": 0},
    ],
)
@pytest.mark.parametrize("density", [long(1), "1 + 1e-9*cos(x/2)"])
def test_noise_has_no_rate(density, changes):
    for seed in range(3):
        result = sgmpi.run(posed(gas(density), time__end=20, particles__seed=seed, **changes))
        assert result.rate_of_mean("field_norm", None) is None


def test_beams_grow_at_the_same_rate_in_tiny_units():
    def rate(n):
        beams = [gas("n/2*(1 + 0.001*cos(k*x))", drift=u) for u in (2.4, -2.4)]
        step = 0.1 / n**0.5
        of = posed(
            *beams,
            x=(0, "2*pi/k"),
            constants={"n": n, "k": 0.2 * n**0.5},
            field__background="n",
            particles__count=1e5,
            time={"step": step, "end": 400 * step},
        )
        result = sgmpi.run(of)
        assert [line for line in result.warnings if "delta_f = true" not in line] == []
        windows = (140 * step, 240 * step), None
        return [result.rate_of_mean("field_norm", window).rate / n**0.5 for window in windows]

    tiny = rate(1e24)
    assert tiny == pytest.approx(rate(1), rel=1e-6)
    assert tiny[0] == pytest.approx(0.2224, abs=1e-4)


def test_the_mean_of_an_oscillation_about_a_level_has_a_remark():
    result = sgmpi.run(posed(gas(1, 0), field__electric="0.01*sin(x/2)", time__end=20))
    assert "oscillation about a level" in result.rate_of_mean("field_norm", (0, 20)).remark


def test_a_steadily_biased_wall_gives_no_growth_rate():
    changes = {"domain.boundary": "reflecting", "field.potential": [0, 0.1], "time.end": 60}
    result = sgmpi.run(posed(gas(1, 0.05), x=(0, 10), **changes))
    assert result.rate_of_mean("field_norm", None) is None
    assert result.fitted("rate", "field_norm", None) < 0
