"""Whether a history is kept often enough to show the plasma's oscillations.

Samples that are over half a period apart make a fast oscillation look like a slow one. Nothing in
the samples reveals that, so it is judged from the frequencies that the case can have.
"""

from enum import Enum, auto

import numpy as np

from sgmpi.analysis.scales import is_uniform
from sgmpi.case import Case

# The Bohm-Gross frequency is up to 7% below that of a kinetic plasma wave.
_KINETIC_MARGIN = 1.1
_PROBED_STEPS, _PROBED_PLACES = 2048, 32  # at which an applied field is looked at
_STRONG = 0.2  # A line in a spectrum counts if it has this share of the strongest one's height.


class Dependence(Enum):
    """How a quantity depends on a wave, which decides how fast it oscillates."""

    LINEAR = auto()  # such as a density or a mode's phase, at the wave's frequency
    QUADRATIC = auto()  # such as a kinetic energy, at twice that
    NORM = auto()  # the size of the field, which mostly beats at twice that as well


def highest_frequency(
    case: Case,
    dependence: Dependence = Dependence.LINEAR,
    wavevector: np.ndarray | None = None,
    drift: np.ndarray | None = None,
) -> np.ndarray:
    """Return an estimate of the fastest angular frequency in a quantity, at each node.

    A wave's own is the upper-hybrid frequency with its thermal correction, plus the largest Doppler
    shift. If an applied field is faster, it is that field's frequency.

    Parameters
    ----------
    case
        The case.
    dependence
        How the quantity depends on the wave.
    wavevector
        The wave's, in the mean box, as (axis,) or (axis, node). By default it is that of the
        strongest wave that the case seeds.
    drift
        Velocities that the plasma reaches during the run, as (any, axis, node). Those at the start
        are always counted.
    """
    plasma, axes = case.plasma, case.mesh.dimensions
    if wavevector is None:
        wavevector = _seeded_wavevector(case)
    k = np.reshape(wavevector, (axes, -1)) / case.box.stretch
    k_square = (k**2).sum(axis=0)

    has_field = case.settings.field.solver != "none" and case.mesh.cells > 1
    squares = (each.highest_density * each.charge**2 / each.mass for each in plasma.species)
    plasma_square = sum(squares) if has_field else 0.0
    ratios = [abs(each.charge) / each.mass for each in plasma.species]
    gyrofrequency = np.max(ratios, axis=0) * case.applied.strength

    at_rest = np.zeros((3, case.chaos.nodes))  # An open box may start empty.
    drifts = np.array([each.mean_drift.T for each in plasma.components] or [at_rest])
    thermal_square = 3 * k_square * np.max([s.hottest / s.mass for s in plasma.species], axis=0)
    doppler = abs((drifts[:, :axes] * k).sum(axis=1)).max(axis=0)
    if case.applied.magnetised:  # The field turns a drift across it into every direction.
        doppler = np.sqrt(k_square * (drifts**2).sum(axis=1).max(axis=0))
    if drift is not None:
        doppler = np.maximum(doppler, abs((drift * k).sum(axis=1)).max(axis=0))

    sources = [*case.applied.electric, *dict.fromkeys(case.settings.wall_keys.values())]
    driven = driven_frequency(case, sources)
    along, across = (
        np.maximum(_KINETIC_MARGIN * np.sqrt(square + thermal_square) + doppler, driven)
        for square in (plasma_square, plasma_square + gyrofrequency**2)
    )
    if dependence is Dependence.LINEAR:
        return across
    if dependence is Dependence.QUADRATIC:
        return 2 * across
    # Across a strong magnetic field most of the electric field is steady, so its norm has no beat.
    strong = gyrofrequency**2 > 2 * plasma_square
    return np.where(strong, np.maximum(2 * along, across), 2 * across)


def aliasing_reason(case: Case, interval: float, frequency: float) -> str:
    """Return the words that say why an interval is too long for a frequency, and what would do."""
    units = case.settings.user_units
    return (
        f"values are {units.time(interval, '.3g')} apart, but in this plasma they may oscillate at "
        f"a frequency of up to {units.frequency(frequency, '.3g')}, so they must be under "
        f"{units.time(np.pi / frequency, '.3g')} apart"
    )


def sparse_history(case: Case) -> list[str]:
    """Return a line of advice if `output.history_every` is too long for rates and frequencies."""
    rows = case.schedule.history(slice(2))
    if len(rows) < 2 or rows[1] <= 1:
        return []  # A step that is itself too long has advice of its own.
    interval = rows[1] * case.schedule.dt
    frequency = float(highest_frequency(case, Dependence.NORM).max())
    if frequency * interval <= np.pi:
        return []
    return [
        "output.history_every makes the history too sparse to show a wave's rate or frequency, "
        f"which would be aliased: its {aliasing_reason(case, interval, frequency)}"
    ]


def _seeded_wavevector(case: Case) -> np.ndarray:
    """Return the shortest of the waves that lead the initial profiles and the applied field.

    If nothing is seeded it is the longest wave in the box, which leads the noise's field. If there
    is no field either, there is no wave.
    """
    mesh, plasma, node = case.mesh, case.plasma, case.chaos.central_node
    longest = np.array([axis.wavenumber if axis.cells > 1 else 0.0 for axis in mesh.axes])
    if is_uniform(case) and case.settings.field.solver == "none":
        return np.zeros(mesh.dimensions)
    sampling, formulas = plasma.surveyed, plasma.formulas
    profiles = [formulas.on_grid(key, sampling.points)(node) for key in plasma.profiles]
    profiles = [sampling.cell_average(each) for each in profiles]
    for key in case.applied.electric:
        for time in np.array([0.37, 0.71]) * case.schedule.steps * case.schedule.dt:
            place = {**sampling.mesh.centres(), "t": np.array(time)}
            profiles.append(_unchecked(case, key, node, place))
    found = [_leading_wavevector(case, each) for each in profiles if np.ptp(each) > 0]
    return max(found, key=np.linalg.norm, default=longest)


def _leading_wavevector(case: Case, profile: np.ndarray) -> np.ndarray:
    """Return the wavevector of the strongest Fourier mode of a profile that spans the box."""
    numbers = [np.fft.fftfreq(size, 1 / size) for size in profile.shape]
    sizes = abs(np.fft.fftn(profile - profile.mean()))
    strongest = np.unravel_index(sizes.argmax(), sizes.shape)
    lengths = [axis.length for axis in case.mesh.axes]
    return 2 * np.pi * np.array([n[i] for n, i in zip(numbers, strongest, strict=True)]) / lengths


def _unchecked(case: Case, key: str, node: int, place: dict[str, np.ndarray]) -> np.ndarray:
    """Return a formula's values at a node, with zero for any that is not finite."""
    with np.errstate(all="ignore"):
        values = case.plasma.formulas[key](
            **{**case.box.moved(place, node), **case.chaos.node(node)}
        )
    return np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0)


def driven_frequency(case: Case, keys: list[str], margin: float = 0.5) -> float:
    """Return the highest frequency at which these applied fields or walls' potentials oscillate.

    It is found from a spectrum, and `margin` bins are added. Half a bin makes it an upper bound.
    """
    formulas, schedule = case.plasma.formulas, case.schedule
    keys = [key for key in keys if "t" in formulas.arguments(key)]
    steps = min(schedule.steps, _PROBED_STEPS)
    if not keys or steps < 8:
        return 0.0
    # Multiples of irrational numbers spread the places evenly over the box.
    shares = np.outer(np.sqrt([2, 3, 5]), np.arange(1, _PROBED_PLACES + 1)) % 1
    axes = zip(case.mesh.names, case.mesh.axes, shares, strict=False)
    place = {name: axis.low + axis.length * share[:, None] for name, axis, share in axes}
    highest = 0.0
    for key in keys:
        for node in np.unique(formulas.first_equivalent(key)[case.chaos.representative_nodes()]):
            # The frequency may change, so the start, the middle and the end are all looked at.
            for first in {0, (schedule.steps - steps) // 2, schedule.steps - steps}:
                times = (first + 0.5 + np.arange(steps)) * schedule.dt
                values = _unchecked(case, key, node, {**place, "t": times[None]})
                highest = max(highest, _highest_line(values, margin) / schedule.dt)
    return highest


def _highest_line(values: np.ndarray, margin: float) -> float:
    """Return the radians in a step of the fastest strong oscillation in values (place, step).

    A pulse or a ramp has a spectrum that only falls, and so has no such line.
    """
    steps = values.shape[1]
    sizes = abs(np.fft.rfft((values - values.mean(axis=1, keepdims=True)) * np.hanning(steps)))
    sizes = sizes.max(axis=0)
    inner = sizes[1:-1]
    lines = (inner >= sizes[:-2]) & (inner > sizes[2:]) & (inner > _STRONG * sizes.max())
    lines &= inner > 2 * np.minimum.accumulate(sizes)[:-2]
    lines &= inner > 1e-9 * steps * abs(values).max()
    if not lines.any():
        return 0.0
    return 2 * np.pi * (1 + margin + np.flatnonzero(lines)[-1]) / steps
