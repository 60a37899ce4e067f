"""A fit to a made-up signal must be right, or must say that it is not. Most must be right."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sgmpi.analysis.fitting import doubts
from sgmpi.analysis.fitting.ensembles import agree_on_relaxation, fit_in_own_windows, fit_in_window
from sgmpi.analysis.fitting.roots import take_growing_roots
from sgmpi.analysis.fitting.signals import SignalKind
from sgmpi.analysis.fitting.windows import linear_stage

TIME = np.arange(200) * 0.2
WHOLE = 0, len(TIME)
COUNT = 24
MODE, NORM, PLAIN, UNKNOWN = SignalKind.MODE, SignalKind.NORM, SignalKind.PLAIN, SignalKind.UNKNOWN


class Draws:
    """Random numbers for `COUNT` signals, as (signal, 1), and noise of one kind."""

    def __init__(self, noise):
        self.rng, self.kind = np.random.default_rng(0), noise

    def even(self, low, high):
        return self.rng.uniform(low, high, (COUNT, 1))

    def size(self, low, high):
        return np.exp(self.even(np.log(low), np.log(high)))

    def sign(self):
        return self.rng.choice([-1, 1], (COUNT, 1))

    def noise(self, size):
        white = self.rng.normal(0, size, (COUNT, len(TIME)))
        return {"none": 0 * white, "white": white, "slow": lfilter([0.44], [1, -0.9], white)}[
            self.kind
        ]


@pytest.fixture(params=["none", "white", "slow"])
def draw(request):
    return Draws(request.param)


def assert_rates(fits, *exact, clean, floor=0.3):
    """A rate near zero is judged against `floor` e-folds in its window."""
    span = TIME[fits.stop - 1] - TIME[fits.first]
    errors = [abs(fits.rate - each[:, 0]) / (abs(each[:, 0]) + floor / span) for each in exact]
    trusted = fits.rate_doubt == doubts.NONE
    assert (np.min(errors, axis=0)[trusted] < 0.15).all()
    assert trusted.mean() >= clean


def assert_frequencies(fits, *exact, clean):
    errors = [abs(fits.frequency / each[:, 0] - 1) for each in exact]
    trusted = fits.frequency_doubt == doubts.NONE
    assert (np.min(errors, axis=0)[trusted] < 0.04).all()
    assert trusted.mean() >= clean


@pytest.mark.parametrize("kind", [NORM, UNKNOWN, MODE], ids=str)
def test_growth_into_saturation(draw, kind):
    rate, frequency, sharpness = draw.even(0.2, 0.6), draw.even(0.5, 2), draw.even(1, 2)
    amplitude = (1 + np.exp(-sharpness * rate * (TIME - draw.even(18, 40)))) ** (-1 / sharpness)
    values = amplitude * (1 + draw.noise(0.02))
    if kind is MODE:
        values = values * np.exp(-1j * frequency * TIME)
    assert_rates(fit_in_own_windows(TIME, values, kind), rate, clean=0.9)
    assert_rates(fit_in_window(TIME, values, kind, (40, 110)), rate, clean=0.4)
    assert_rates(fit_in_window(TIME, values, kind, WHOLE), rate, clean=0)


@pytest.mark.parametrize("kind", [PLAIN, UNKNOWN, MODE, NORM], ids=str)
def test_a_constant_plus_a_wave(draw, kind):
    rate, frequency, phase = draw.even(-0.1, 0.03), draw.size(0.3, 4), draw.even(0, 6.3)
    wave = np.exp(rate * TIME) * np.cos(frequency * TIME + phase)
    values = draw.sign() * draw.size(0.03, 30) + wave + draw.noise(0.01)
    values = {MODE: values * np.exp(1j * phase), NORM: abs(values)}.get(kind, values)
    fits = fit_in_window(TIME, values, kind, WHOLE)
    # A norm has lost the sign, so a constant that is smaller than the wave cannot be fitted.
    assert_frequencies(fits, frequency, clean=0.4 if kind is NORM else 0.95)
    assert_rates(fits, rate, clean=0.4 if kind is NORM else 0.75)


@pytest.mark.parametrize("kind", [NORM, UNKNOWN], ids=str)
def test_only_the_beat_of_a_norm_is_halved(draw, kind):
    rate, frequency = draw.even(-0.03, 0.03), draw.size(0.3, 4)
    wave = np.exp(rate * TIME) * (np.cos(frequency * TIME) + draw.noise(0.01))
    assert_frequencies(fit_in_window(TIME, abs(wave), kind, WHOLE), frequency, clean=0.9)
    energy = fit_in_window(TIME, 20 - wave**2, PLAIN, WHOLE)
    assert_frequencies(energy, 2 * frequency, clean=0.9)
    assert_rates(energy, 2 * rate, clean=0.5)


@pytest.mark.parametrize("kind", [MODE, PLAIN, NORM], ids=str)
def test_two_waves(draw, kind):
    """The numbers must be those of one of the two. The window holds two of their beats or more."""
    rates = draw.even(-0.06, 0.02), draw.even(-0.06, 0.02)
    frequencies = (slow := draw.even(0.5, 2)), slow + draw.even(0.35, 2)
    first, second = (np.exp((g - 1j * w) * TIME) for g, w in zip(rates, frequencies, strict=True))
    values = first + draw.size(0.003, 1) * second + draw.noise(0.003)
    values = {PLAIN: values.real, NORM: abs(values.real)}.get(kind, values)
    fits = fit_in_window(TIME, values, kind, WHOLE)
    assert_rates(fits, *rates, clean=0.2)
    assert_frequencies(fits, *frequencies, clean=0.2)


@pytest.mark.parametrize("kind", [PLAIN, UNKNOWN, MODE], ids=str)
@pytest.mark.parametrize("rows", [WHOLE, (0, 50)], ids=str)
def test_a_decay_or_a_rise_to_a_level(draw, kind, rows):
    rate = -draw.size(0.02, 0.5)
    values = draw.sign() * draw.size(0.03, 30) + draw.sign() * np.exp(rate * TIME)
    values = (values + draw.noise(0.003)) * (1j if kind is MODE else 1)
    assert_rates(fit_in_window(TIME, values, kind, rows), rate, clean=0.7, floor=0)


def test_a_norm_that_levels_off_is_not_called_weakly_damped():
    draw = Draws("white")
    values = draw.size(1, 30) + np.exp(-draw.size(0.1, 0.5) * TIME) + draw.noise(0.003)
    assert (fit_in_window(TIME, values, NORM, WHOLE).rate_doubt != doubts.NONE).all()


def test_a_damped_wave_is_fitted_above_its_noise_floor(draw):
    rate, frequency = -draw.even(0.1, 0.4), draw.even(1, 2)
    floor = draw.size(1e-4, 1e-2) * (1 + draw.noise(0.2))
    values = np.hypot(np.exp(rate * TIME) * np.cos(frequency * TIME), floor)
    own = fit_in_own_windows(TIME, values, NORM)
    assert_rates(own, rate, clean=0.9)
    assert_frequencies(own, frequency, clean=0.75)
    assert_rates(fit_in_window(TIME, values, NORM, WHOLE), rate, clean=0)


@pytest.mark.parametrize("kind", list(SignalKind), ids=str)
def test_noise_alone_is_never_clean(kind):
    draw = Draws("slow")
    values = {MODE: draw.noise(1) + 1j * draw.noise(1), NORM: abs(draw.noise(1))}
    fits = fit_in_own_windows(TIME, values.get(kind, draw.noise(1).cumsum(axis=1) + 300), kind)
    assert doubts.NONE not in {*fits.rate_doubt, *fits.frequency_doubt}


@pytest.mark.parametrize("kind", list(SignalKind), ids=str)
@pytest.mark.parametrize("times", [3, 4, 7, 12, 40])
def test_odd_signals_are_fitted_without_an_error(kind, times):
    t = TIME[:times]
    odd = [
        0 * t,
        1 + 0 * t,
        t,
        t**2,
        np.nan * t,
        t == 0,
        t > 0.3,
        1e-200 * t,
        1e100 * np.cos(9 * t),
    ]
    odd += [np.exp(-80 * t), np.exp(20 * t), (-1.0) ** np.arange(times), np.where(t, 1, np.inf)]
    values = np.array(odd, complex if kind is MODE else float)
    fits = fit_in_own_windows(t, abs(values) if kind is NORM else values, kind)
    assert np.isnan(fits.rate[[0, 4]]).all()
    assert fits.rate[1] == pytest.approx(0, abs=1e-9)
    assert fits.rate[9:11] == pytest.approx([-80, 20], rel=1e-3)


def test_the_rates_of_one_set_mean_one_thing():
    noise = np.random.default_rng(0).normal(size=len(TIME)) * np.array([[0], [0], [0.6]])
    fits = fit_in_window(TIME, 10 + np.exp(-0.1 * TIME) + noise, PLAIN, WHOLE)
    agree_on_relaxation(fits, 3)
    assert fits.relaxes.all()
    assert list(fits.rate_doubt) == [doubts.NONE, doubts.NONE, doubts.ROUGH_APPROACH]


def unstable_modes(draw, seed, slowing):
    """Return rates, frequencies and modes that saturate, with the steady waves of their seed."""
    rate, frequency = draw.even(0.3, 0.5), draw.even(0.15, 0.3)
    linear = seed * np.exp(rate * TIME)
    amplitude = linear / np.hypot(1, linear)
    steady = seed * (3 * np.exp(-2j * TIME) + 2 * np.exp(1.1j * TIME + 1j * draw.even(0, 6.3)))
    phase = slowing * amplitude**2 - frequency * TIME
    return rate, frequency, amplitude * np.exp(1j * phase) + steady * (1 + draw.noise(0.01))


def test_a_phase_that_slows_near_saturation_gives_no_clean_frequency(draw):
    _, frequency, modes = unstable_modes(draw, 1e-4, slowing=1)
    for rows in (50, 90), (70, 110), (90, 130):
        fits = fit_in_window(TIME, modes, MODE, rows)
        trusted = fits.frequency_doubt == doubts.NONE
        assert fits.frequency[trusted] == pytest.approx(frequency[trusted, 0], rel=0.06)
    assert doubts.PHASE_BENDS in fits.frequency_doubt


@pytest.mark.parametrize("seed", [1e-4, 3e-3])
def test_the_growing_root_is_told_from_the_other_waves_and_from_saturation(draw, seed):
    rate, frequency, modes = unstable_modes(draw, seed, slowing=1)
    fits = fit_in_own_windows(TIME, modes, MODE)
    take_growing_roots(fits, TIME, modes, abs(modes), 0)
    assert fits.rate == pytest.approx(rate[:, 0], rel=0.03)
    assert_frequencies(fits, frequency, clean=0.9)


@pytest.mark.parametrize("shape", [TIME, TIME**2, 1 - np.cos(0.1 * TIME), TIME * np.cos(TIME)])
def test_a_rise_that_is_no_instability_has_no_growing_root(shape):
    modes = shape + Draws("slow").noise(1e-3 * shape.max()) + 0j
    fits = fit_in_window(TIME, modes, MODE, WHOLE)
    take_growing_roots(fits, TIME, modes, abs(modes), 0)
    assert (fits.stop == len(TIME)).all()


def test_a_modes_window_ends_when_the_whole_field_saturates():
    field = 1 / np.hypot(1, np.exp(-0.5 * (TIME - 15)))
    mode = np.exp(0.3 * TIME.clip(max=15) + 0.2 * (TIME - 15).clip(min=0)) + 0j
    fits = fit_in_own_windows(TIME, mode[None], MODE, stops=[linear_stage(TIME, field)])
    assert fits.rate == pytest.approx(0.3, rel=0.01)
    assert TIME[fits.stop - 1] < 15


def test_one_dip_and_a_recovery_give_no_clean_rate():
    values = 8 * np.exp(-0.016 * TIME) + np.cos(0.7 * TIME) + 0.1 * np.cos(1.5 * TIME)
    for first in range(0, 150, 10):
        fits = fit_in_window(TIME, values[None], NORM, (first, first + 46))
        assert fits.rate_doubt != doubts.NONE


def test_a_slow_backward_wave_is_no_level(draw):
    rate, frequency = -draw.even(0.03, 0.1), draw.even(1.2, 1.5)
    shift = frequency + draw.even(-0.6, 0.6)
    modes = np.exp((rate - 1j * shift) * TIME) * (np.cos(frequency * TIME) + draw.noise(0.003))
    fits = fit_in_window(TIME, modes, MODE, WHOLE)
    assert_rates(fits, rate, clean=1)
    assert_frequencies(fits, shift + frequency, clean=1)


def test_the_first_rise_about_a_level_is_no_growth(draw):
    rate, frequency = -draw.even(0.02, 0.05), draw.even(0.5, 0.8)
    values = 1.1 - np.exp(rate * TIME) * np.cos(frequency * TIME) + draw.noise(0.005)
    values += 0.08 * np.exp(2 * rate * TIME) * np.cos(2 * frequency * TIME)
    fits = fit_in_own_windows(TIME, values, NORM)
    assert fits.rate == pytest.approx(rate[:, 0], rel=0.2)
    assert_frequencies(fits, frequency, clean=0.9)


def test_a_weakly_damped_wave_is_fitted_without_its_start():
    values = abs(np.exp(-0.007 * TIME) * np.cos(1.2 * TIME) + 0.4 * np.exp(-(TIME**2) / 2))
    fits = fit_in_own_windows(TIME, values[None], NORM)
    assert (fits.rate, fits.rate_doubt) == (pytest.approx(-0.007, rel=0.05), doubts.NONE)


def test_several_lasting_waves_are_named_as_the_cause():
    modes = np.exp(-0.4j * TIME) * (1 + 1.2 * np.cos(1.2 * TIME))
    assert fit_in_window(TIME, modes[None], MODE, WHOLE).frequency_doubt == doubts.SEVERAL_WAVES


def test_a_driven_wave_has_a_clean_frequency_though_its_amplitude_wanders(draw):
    frequency = draw.even(0.8, 1.4)
    wave = np.sin(frequency * TIME) - 0.5 * np.exp(-0.15 * TIME) * np.sin(2.8 * TIME)
    fits = fit_in_window(TIME, 1j * (wave + draw.noise(0.02)), MODE, WHOLE)
    assert_frequencies(fits, frequency, clean=1)
