"""Each quantity that the paper quotes or plots, held against an independent answer.

A tolerance is an allowance for the mesh and the step, widened by the noise that the run's own
particle count implies. Fitting windows are fixed here, and never moved to suit a result.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.fitting.envelope import fit_rate
from sgmpi.analysis.result import Result
from sgmpi.reference.dispersion import wave_frequency
from sgmpi.studies.paper.runs import FREQUENCIES, ORDERS

DAMPING, FIRST_DAMPING, REGROWTH, GROWTH = (1, 10), (1, 6), (20, 40), (15, 25)
_RATE = 0.02
_HISTORY = {0: 0.015, 1: 0.03, 1000: 0.05}  # by collision frequency
_FIRST_ORDER = 0.035, 0.06  # in density and temperature


class Study(NamedTuple):
    """The finished runs and the grid solver's answers, each under the name of its run."""

    results: Mapping[str, Result]
    answers: Mapping[str, np.ndarray]  # the grid solver's mean and standard deviation


class Check(NamedTuple):
    """One row of the table: a quantity, its values from each source, and the error allowed."""

    quantity: str
    paper: str
    measured: str
    independent: str
    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance."""
        return self.error <= self.tolerance


def _field_noise(result: Result) -> float:
    """Return the norm of the field of independent particles. Quiet loading has next to none."""
    settings = result.settings
    if settings.particles.loading == "quiet":
        return 0.0
    return math.sqrt(result.mesh.volume**3 / 12 / (settings.particles.count or 1))


def _coarseness(result: Result) -> float:
    """Return the factor by which this run's particle count widens an allowance.

    The allowances include the noise that collisions give a million particles, and fewer have more.
    """
    settings = result.settings
    if not (settings.kinetic and result.verdict.case.collisions.operator):
        return 1.0
    return math.sqrt(max(1, 1e6 / (settings.particles.count or 1)))


def _histories(study: Study, name: str, label: str) -> Iterator[Check]:
    """Check the mean and the standard deviation of the field's norm against the grid solver."""
    result, (mean, std) = study.results[name], study.answers[name]
    history, nu = result.history, int(result.verdict.case.collisions.frequency[0])
    # Noise both adds to the field, and alters the wave that it starts from.
    noise = _field_noise(result) / min(mean[0] / 2, math.sqrt(np.mean(mean**2)))
    tolerance = _HISTORY[nu] * _coarseness(result) + noise
    for what, ours, theirs, factor in (
        ("mean", history.field_norm_mean.values, mean, 1),
        ("standard deviation", history.field_norm_variance.values**0.5, std, 2),
    ):
        error = float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
        quantity = f"{label}, nu = {nu}: {what} of the field norm"
        yield Check(quantity, "plot", "history", "grid", error, factor * tolerance)


def _rate(
    study: Study,
    name: str,
    quantity: str,
    paper: float,
    window: tuple[float, float],
    theory: float | None = None,
    *,
    through_peaks: bool = True,
    first_mode: bool = False,
) -> Check:
    """Check the mean's rate against linear `theory` if it is given, or else the grid solver."""
    result = study.results[name]
    time, mean = result.history.time.values, result.history.field_norm_mean.values
    if first_mode:
        time = result.profiles.time.values
        mean = abs(np.fft.rfft(result.profiles.field_mean.values)[:, 1])
    ours, theirs = (
        fit_rate(time, values, *window, through_peaks=through_peaks)
        for values in (mean, mean if theory else study.answers[name][0])
    )
    assert ours and theirs
    answer = theory or theirs.rate
    weakest = math.exp(theirs.intercept + min(theirs.rate * end for end in window))
    noise = _field_noise(result) / weakest / abs(answer * (window[1] - window[0]))
    return Check(
        f"{quantity}, t = {window[0]:.3g} to {window[1]:.3g}",
        f"{paper:+.4f}",
        f"{ours.rate:+.4f}",
        f"{answer:+.4f} ({'theory' if theory else 'grid'})",
        abs(ours.rate / answer - 1),
        _RATE + 2 * noise,
    )


def _regimes(study: Study, case: str, label: str) -> Iterator[Check]:
    """Check a case's histories at each collision frequency."""
    for nu in FREQUENCIES:
        yield from _histories(study, f"{case}_nu{nu}", label)


def linear_landau(study: Study) -> Iterator[Check]:
    """Check the rates and the histories of linear Landau damping."""
    theory = wave_frequency(0.5).imag
    yield _rate(study, "landau_linear_nu0", "Linear rate, the paper's amplitudes", -0.1533, DAMPING)
    yield _rate(
        study, "landau_small_amplitude", "Linear rate, alpha = 0.001", -0.1533, DAMPING, theory
    )
    yield from _regimes(study, "landau_linear", "Linear Landau")


def nonlinear_landau(study: Study) -> Iterator[Check]:
    """Check the damping, the regrowth and the histories of nonlinear Landau damping."""
    for name, label in (
        ("nonlinear_nu0", "the paper's amplitudes"),
        ("half_amplitude", "alpha = 0.5"),
    ):
        yield _rate(study, f"landau_{name}", f"Nonlinear damping, {label}", -0.2920, FIRST_DAMPING)
        yield _rate(study, f"landau_{name}", f"Nonlinear growth, {label}", 0.0815, REGROWTH)
    yield from _regimes(study, "landau_nonlinear", "Nonlinear Landau")


def spectral_errors(study: Study, shape: str) -> np.ndarray:
    """Return the L2 error over the input of the norm at t = 1, for all orders but the last."""
    *runs, reference = (study.results[f"spectral_{shape}_{order}"] for order in ORDERS)
    gaps = [run.history.field_norm[-1] - reference.history.field_norm[-1] for run in runs]
    return np.array([math.sqrt((reference.nodes.weight * gap**2).sum()) for gap in gaps])


def spectral(study: Study) -> Iterator[Check]:
    """Check that the error at a high order has fallen as far as each shape allows."""
    # A histogram errs by the few particles that change cell, each of which moves the norm by ~1/N.
    count = study.results["spectral_nearest_1"].settings.particles.count or 1
    for shape, tolerance in ("nearest", 10 / count), ("quintic", 1e-12):
        error = spectral_errors(study, shape)[-1]
        quantity = f"Error at order {ORDERS[-2]}, {shape} shape"
        yield Check(quantity, "rounding", f"{error:.1e}", f"order {ORDERS[-1]}", error, tolerance)


def linear_two_stream(study: Study) -> Iterator[Check]:
    """Check the growth rates and the history of the linear two-stream instability."""
    yield _rate(
        study,
        "two_stream_linear_nu0",
        "Growth, beams of density 1/2",
        0.2258,
        GROWTH,
        through_peaks=False,
    )
    for name, density, label in ("small_amplitude", 0.5, "1/2"), ("as_printed", 1, "1, as printed"):
        theory = wave_frequency(0.2, [(density, 2.4, 1), (density, -2.4, 1)], near=0.2j).imag
        quantity = f"Growth of mode 1, alpha = 1e-5, density {label}"
        # From six to nine e-foldings, by when the ripple's stable waves no longer show. The norm
        # would not do: as printed, the second harmonic grows faster still, out of the noise.
        yield _rate(
            study,
            f"two_stream_{name}",
            quantity,
            0.2258,
            (6 / theory, 9 / theory),
            theory,
            through_peaks=False,
            first_mode=True,
        )
    yield from _histories(study, "two_stream_linear_nu0", "Linear two-stream")


def nonlinear_two_stream(study: Study, nu: int) -> Iterator[Check]:
    """Check the history of the nonlinear two-stream instability at collision frequency `nu`."""
    yield from _histories(study, f"two_stream_nonlinear_nu{nu}", "Nonlinear two-stream")


def _last_profiles(result: Result) -> np.ndarray:
    """Return the last mean density and temperature, averaged onto 100 cells."""
    last = result.profiles.isel(time=-1)
    return np.reshape([last.density_mean, last.temperature_mean], (2, 100, -1)).mean(axis=2)


def _profiles(
    result: Result, label: str, answer: np.ndarray, source: str, allowances: tuple[float, float]
) -> Iterator[Check]:
    """Check the last mean density and temperature against an answer, in the L1 norm."""
    settings = result.settings
    noise = math.sqrt(100 / (settings.particles.count or 1)) if _field_noise(result) else 0
    errors = abs(_last_profiles(result) - answer).sum(axis=1) / answer.sum(axis=1)
    for what, error, allowance in zip(("density", "temperature"), errors, allowances, strict=True):
        yield Check(
            f"{label}: mean {what}",
            "plot",
            "profile",
            source,
            error,
            allowance * _coarseness(result) + noise,
        )


def _against_grid(
    study: Study, name: str, label: str, allowances: tuple[float, float]
) -> Iterator[Check]:
    return _profiles(study.results[name], label, study.answers[name][0], "grid", allowances)


def tube(study: Study, uncertain: str) -> Iterator[Check]:
    """Check the tube, whose "temperature" or "interface" is uncertain, against the grid solver."""
    name, label = f"sod_{uncertain}", f"Uncertain {uncertain}"
    yield from _against_grid(study, f"{name}_nu1", f"{label}, nu = 1", (0.01, 0.01))
    yield from _against_grid(study, f"{name}_nu1000", f"{label}, nu = 1000", _FIRST_ORDER)


def tube_fluids(study: Study, uncertain: str) -> Iterator[Check]:
    """Check the shock tube near the fluid limit, and both fluid schemes."""
    name, label, results = f"sod_{uncertain}", f"Uncertain {uncertain}", study.results
    reference = f"{label}, reference run"
    yield from _against_grid(study, f"{name}_reference", reference, _FIRST_ORDER)
    yield from _against_grid(study, f"{name}_weno", f"{label}, WENO", (0.015, 0.015))
    # Both are first order, and the paper's claim is that they agree with each other.
    fluid = _last_profiles(results[f"{name}_lax_friedrichs"])
    yield from _profiles(
        results[f"{name}_reference"], reference, fluid, "Lax-Friedrichs", _FIRST_ORDER
    )


def three_components(study: Study) -> Iterator[Check]:
    """Check three velocity components against the fluid with gamma = 5/3.

    The paper writes its fluid for that gamma, which is the limit of three components only.
    """
    ours, fluid = study.results["sod_three_components"], study.results["sod_weno_gamma_5_3"]
    label = "Three velocity components, nu = 1000"
    return _profiles(ours, label, _last_profiles(fluid), "WENO, gamma = 5/3", _FIRST_ORDER)


def gamma_gap(study: Study) -> float:
    """Return how far the density with one velocity component is from the paper's fluid."""
    ours, fluid = (
        _last_profiles(study.results[name])[0]
        for name in ("sod_temperature_reference", "sod_weno_gamma_5_3")
    )
    return float(abs(ours - fluid).sum() / fluid.sum())
