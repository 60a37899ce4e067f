"""The quantities that a result holds: how each is measured, and its statistics."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgmpi.case import Case
from sgmpi.case.box import Box
from sgmpi.chaos.replicas import Replicas, average_of, summary
from sgmpi.chaos.statistics import suspect_shares
from sgmpi.field.fourier import PotentialWaves
from sgmpi.mesh import AXES, Wave, component_names
from sgmpi.output.names import REPLICAS, WAVES, density_under, family, is_stored, prefix_of

if TYPE_CHECKING:
    from sgmpi.model import Diagnostics, PhaseSpace

_ROUNDING = 1e-12
_CACHED = 2**15  # numbers that are worked on together


def histories(case: Case, diagnostics: "Diagnostics") -> dict[str, np.ndarray]:
    """Each is (node,), after any leading dimension that the diagnostics have."""
    charge, field, momenta, energies, work, _ = diagnostics
    momenta, energies = (np.moveaxis(each, (-3, -1), (0, 1)) for each in (momenta, energies))
    found: dict[str, np.ndarray] = {}
    totals = []
    for species, momentum, energy in zip(case.plasma.species, momenta, energies, strict=True):
        mass = species.mass * species.number + np.zeros(energy.shape[1:])
        mass = mass if species.name else case.box.integral(charge)  # which checks the deposit
        own = dict(zip(component_names("momentum"), momentum, strict=False))
        totals.append({"mass": mass, **own, "kinetic_energy": energy.sum(axis=0)})
        each = np.maximum(mass, 1e-300)
        temperatures = species.mass * np.maximum(2 * energy / each - (momentum / each) ** 2, 0)
        own = {f"temperature_{axis}": t for axis, t in zip(AXES, temperatures, strict=False)}
        found |= {species.prefix + name: values for name, values in (totals[-1] | own).items()}
    for name in totals[0]:
        found[name] = functools.reduce(np.add, (each[name] for each in totals))
    squares = case.mesh.integral(field**2).sum(axis=-1) * (case.box.volume / case.mesh.volume)
    found |= {"field_norm": np.sqrt(squares), "field_energy": squares / 2}
    found["total_energy"] = found["kinetic_energy"] + found["field_energy"]
    return found | {"work": work} if case.settings.driven else found


@functools.lru_cache(1)
def _waves(box: Box, waves: tuple[Wave, ...]) -> PotentialWaves:
    return PotentialWaves(box.meshes, list(waves))


def fourier_modes(case: Case, charge: np.ndarray) -> dict[str, np.ndarray]:
    """a and b in potential = a cos(k . x) + b sin(k . x), each (..., node, wave)."""
    if not (kept := case.settings.waves):
        return {}
    waves = _waves(case.box, tuple(kept))
    # One time at a time, so that the bits do not depend on how many were waiting.
    each = charge.reshape(-1, case.chaos.nodes, *case.mesh.shape)
    found = np.array([waves.of(one + case.plasma.fixed_charge) for one in each])
    found = found.reshape(*charge.shape[: -case.mesh.dimensions], -1)
    return dict(zip(WAVES, (found.real, -found.imag), strict=True))


def field_convergence(case: Case, diagnostics: "Diagnostics") -> dict[str, np.ndarray]:
    """What the verdict on the order is made from, given diagnostics as (replica, time, ...)."""
    if not case.chaos.inputs:
        return {}
    field, density, mesh = diagnostics.field, diagnostics.charge, case.mesh
    if case.settings.field.solver == "none":  # the one that each line of the gas would have
        field = np.empty(field.shape)
        for a, axis in enumerate(mesh.axes):
            ripple = density - density.mean(axis=3 + a, keepdims=True)
            field[:, :, :, a] = np.cumsum(ripple, axis=3 + a) * axis.spacing
    values = field.reshape(*field.shape[:3], -1).swapaxes(1, 2)
    chaos = case.chaos
    size, energy = max(_CACHED // chaos.nodes, 1024), np.zeros(())
    for piece in (values[..., start : start + size] for start in range(0, values.shape[3], size)):
        if len(piece) == 1:
            energy = energy + chaos.energies(piece[0]).sum(axis=-1)
        else:
            copies = Replicas(chaos, piece)
            real = chaos.energies(copies.average) - copies.noise_in(chaos.energies)
            energy = energy + real.sum(axis=-1)
    floor = float(rounding(case, "field", np.zeros(()))) * values.shape[3] ** 0.5
    shares, variance = suspect_shares(chaos, energy, floor)
    found = {"leave_one_out": shares[0]} if chaos.scattered else {"highest_degree_share": shares}
    return found | {"field_spread": np.sqrt(variance * mesh.cell_volume)}


def rounding(case: Case, quantity: str, mean: np.ndarray) -> np.ndarray:
    """The spread that rounding alone may give. It goes by the size of what was summed.

    A quantity's own mean is no guide: opposite momenta or charges cancel, and their errors stay.
    """
    plasma, length, volume = case.plasma, case.mesh.length, case.mesh.volume
    density = plasma.highest_density * max(abs(plasma.charges).max(), 1e-300)  # of charge
    field = density * length + abs(case.applied.wall_potentials).max() / length
    sizes = {"field_norm": field * volume**0.5, "field_energy": field**2 * volume}
    sizes |= {"field": field, "potential": field * length, "charge_density": density}
    for species in (s for s in plasma.species if prefix_of(quantity) in ("", s.prefix)):
        m, n = species.mass.max(), species.highest_density.max()
        speed = species.speed + (density / m) ** 0.5 * length * (
            case.settings.field.solver != "none"
        )
        own = {"density": n, "velocity": speed, "temperature": m * species.speed**2}
        own |= {"mass": (mass := m * n * volume), "momentum": mass * speed}
        own |= {"kinetic_energy": mass * speed**2}
        sizes |= {name: sizes.get(name, 0) + size for name, size in own.items()}
    sizes["total_energy"] = sizes["work"] = sizes["kinetic_energy"] + sizes["field_energy"]
    if quantity.endswith("_energy"):
        error = _ROUNDING * sizes[family(quantity)] ** 0.5
        return error * (error + np.sqrt(abs(mean)))
    return np.full(mean.shape, _ROUNDING * sizes[family(quantity)])


def _presence(name: str, others: Mapping[str, np.ndarray]) -> np.ndarray | None:
    return others[density] > 0 if (density := density_under(name)) else None


def averaged(replicas: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    found = {name: np.array([each[name] for each in replicas]) for name in replicas[0]}
    return {k: average_of(v, _presence(k, found)) for k, v in found.items()}


def with_statistics(
    case: Case, found: Mapping[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """A group's datasets, from those that are measured."""
    yield from found.items()
    ending = REPLICAS * (case.settings.replicas > 1)
    names = [key.removesuffix(ending) for key in found if key.endswith(ending)]
    copies = {name: found[name + ending] if ending else found[name][None] for name in names}
    for name, values in copies.items():
        present = _presence(name, copies)
        if ending:
            yield name, average_of(values, present)
        if is_stored(name):
            present = None if present is None else present.swapaxes(1, 2)
            floor = functools.partial(rounding, case, name) if len(case.chaos.inputs) > 1 else None
            for kind, result in summary(case.chaos, values.swapaxes(1, 2), present, floor).items():
                yield f"{name}_{kind}", result


class PhaseStatistics(NamedTuple):
    f_mean: np.ndarray
    f_variance: np.ndarray
    f_v: np.ndarray  # (replica, node, v)
    outside: float  # at the worst node


def phase_statistics(case: Case, replicas: Sequence[Iterable["PhaseSpace"]]) -> PhaseStatistics:
    count, f_v, outside = len(replicas), [], []

    def maps() -> Iterator[np.ndarray]:
        for found in zip(*replicas, strict=True):
            f_v.append([each.f_v for each in found])
            outside.append(sum(each.outside for each in found) / count)
            f = np.array([each.f for each in found])
            yield np.concatenate([[average_of(f)], f]) if count > 1 else f

    mean, spread = case.chaos.running_moments(maps())
    if count > 1:  # the covariance between different replicas
        spread[0] = np.maximum(count * spread[0] - average_of(spread[1:]), 0) / (count - 1)
    return PhaseStatistics(mean[0], spread[0], np.swapaxes(f_v, 0, 1), max(outside))
