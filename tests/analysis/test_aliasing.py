"""A history that is too sparse for the plasma's frequencies."""

import numpy as np
import pytest
import xarray as xr
from helpers import box, gas, hydrogen, posed, uniform

import sgmpi
from sgmpi.analysis.quality.advice import advice
from sgmpi.analysis.quality.aliasing import highest_frequency, sparse_history
from sgmpi.reference.dispersion import wave_frequency

RIPPLE = "1 + 0.01*cos(x/2)"
COLD = gas(RIPPLE, 0)


@pytest.mark.parametrize(
    ("plasma", "changes", "exact"),
    [
        ([gas(RIPPLE)], {}, wave_frequency(0.5, [(1, 0, 1)]).real),
        ([gas("1 + 0.01*cos(x)")], {}, 2.046),
        ([gas(f"9*({RIPPLE})", 0)], {}, 3),
        ([COLD], {"field.magnetic": [0, 0, 1]}, 2**0.5),
        ([gas("1 + 0.01*cos(2*x)", 0, "u")], {"uncertain.u": uniform(2.9, 3)}, 7),
        ([gas("1 + 0.01*cos(y)", 0, [9, 2])], {"domain": box(8, 16)}, 3),
        ([COLD], {"field.electric": "0.01*sin(x/2 - 6*t)"}, 6),
        ([COLD], {"field.potential": ["sin(6*t)", 0], "domain.boundary": "reflecting"}, 6),
        ([COLD], {"field.electric": "0.01*exp(-((t - 10)/0.3)^2)"}, 1),
        ([gas(species="e"), gas(RIPPLE, species="ion")], {"species": hydrogen()}, 1.416),
    ],
)
def test_the_advice_follows_the_fastest_frequency(plasma, changes, exact):
    def kept_every(interval):
        time = {"step": 0.02, "end": 20}
        return posed(*plasma, time=time, output__history_every=interval, **changes)

    assert exact <= highest_frequency(kept_every(1)).max() < 1.15 * exact
    # A norm beats at twice the frequency, and needs two values in each beat.
    longest = np.pi / (2 * exact)
    assert sparse_history(kept_every(0.75 * longest)) == []
    too_sparse = kept_every(1.1 * longest)
    (line,) = sparse_history(too_sparse)
    assert line in advice(too_sparse)
    assert "output.history_every" in line


def test_a_norm_does_not_beat_across_a_strong_magnetic_field():
    """The field is (B^2 + cos wt) / (1 + B^2) times its first value, where w^2 = 1 + B^2."""
    for share, lines in (0.75, 0), (1.1, 1):
        changes = {"field.magnetic": [0, 0, 3], "output.history_every": share * np.pi / 10**0.5}
        assert len(sparse_history(posed(COLD, time__end=20, **changes))) == lines


def test_the_shipped_case_that_thins_its_history_gets_no_advice():
    assert sparse_history(sgmpi.load_case("electron_sheet_2d")) == []


def test_collisions_alone_may_be_followed_at_their_own_pace():
    changes = {"field.solver": "none", "collisions.frequency": 0.01, "output.history_every": 20}
    assert sparse_history(posed(gas(), time__end=200, **changes)) == []


def test_the_advice_is_in_the_units_of_the_case():
    changes = {"units": {"density": 1e19, "temperature": 10}, "output.history_every": 5}
    (line,) = sparse_history(posed(COLD, time__end=20, **changes))
    assert "2.8e-11 s apart" in line
    assert "e+11 rad/s" in line


def test_a_sparsely_sampled_wave_is_right_or_says_that_it_is_not():
    result = sgmpi.run(posed(gas(RIPPLE)))
    root, rng, clean = wave_frequency(0.5, [(1, 0, 1)]).real, np.random.default_rng(0), []
    for interval in np.exp(rng.uniform(np.log(0.2), np.log(10), 10)):
        time = interval * np.arange(60)
        wave = np.exp(-1j * root * time - 0.01 * time)
        for values in wave, wave.real, abs(wave.real), 3 + wave.real:
            array = xr.DataArray(values[None], {"time": time}, ("node", "time"))
            found = result.fitted("frequency", array, None)
            assert not found.clean or found.item() == pytest.approx(root, rel=0.01)
            clean.append(found.clean.item())
            assert found.clean or interval > 0.9
    assert not all(clean)


def test_a_peak_may_be_missed_by_a_sparse_history(cli):
    for every in 0.1, 3:
        of = posed(gas(1, 0, "0.02*sin(x/2)"), time__end=9, output__history_every=every)
        path = sgmpi.run(of, f"every-{every}.h5").path
        assert ("may have been missed" in cli("stats", path, "--peak")) == (every == 3)
    assert "missed" not in cli("stats", path, "--peak", "--quantity", "mass")
