"""The relative errors of a run's main quantities, and the one change that would lower them most.

Each error is a root mean square over the run, and so over the times when the quantity is large.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgmpi.analysis.quality.noise import NoiseEstimate, single_cell_histories, some_planes
from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.case import Case
from sgmpi.case.expansion import POINTS_A_TERM
from sgmpi.case.schema.chaos_table import MOST_NODES, MOST_ORDER
from sgmpi.chaos.replicas import summary
from sgmpi.chaos.response import ByComponents, Response
from sgmpi.chaos.standard_errors import SquaredError, StandardErrors
from sgmpi.field.potential_waves import field_shares
from sgmpi.mesh import component_names
from sgmpi.output.diagnostics.catalogue import density_under, rounding
from sgmpi.output.diagnostics.names import AVERAGE, REPLICAS, WAVES

_MOST_SNAPSHOTS = 6
_MOST_COLUMNS = 1000  # times of a history, or cells of a snapshot
_MOST_WORK = 2e7  # multiplications for those, which lowers their number if there are many nodes
_NEGLIGIBLE = 5e-3  # Errors under this call for no change.
_UNSEEN = 0.02  # The noise that one run cannot see is taken to give this error.
_POOR = 0.05  # An error over this in a leading quantity is mended before all others.
SCATTERED = 0.5  # A surrogate's error beyond this share of the variance does not fall with order.
_NO_NOISE = NoiseEstimate(0, 0)
Estimator = Callable[[str, int], NoiseEstimate]  # of a profile's name and a snapshot's row


class Accuracy(NamedTuple):
    """One quantity's errors over the run, each as a share."""

    name: str
    mean: SquaredError  # of its root mean square
    spread: SquaredError | None  # of its standard deviation; None if that is only rounding
    unresolved: np.ndarray  # the surrogate's mean square error over the variance, by indicator
    mostly_noise: bool  # whether, in a run without replicas, most of its spread seems to be noise
    leading: bool  # whether the run's warnings rest on it
    hidden_noise: float  # the share of its errors from the order that seems to be noise instead
    relative_spread: float  # its standard deviation over its root mean square

    @property
    def noisy(self) -> bool:
        """Whether the error of its spread is mostly from noise, as measured or estimated."""
        return self.mostly_noise or bool(self.spread and self.spread.noise > self.spread.order)

    @property
    def spread_error(self) -> float:
        """The relative error of its standard deviation, or 0 if it has none."""
        return float(self.spread.total) if self.spread else 0.0


class _Sums:
    """Adds up one quantity's squared errors and sizes, over the pieces that it is given."""

    def __init__(self, case: Case, name: str) -> None:
        self._case, self._name = case, name
        self._mean, self._spread = np.zeros(2), np.zeros(2)
        self._unresolved = np.zeros(case.chaos.error_terms.shape[1])
        self._hidden = 0.0
        self._square = self._variance = self._rounding = self._noisy_variance = 0.0

    def add(
        self,
        copies: np.ndarray,
        present: np.ndarray | None = None,
        estimate: NoiseEstimate = _NO_NOISE,
        norm: ByComponents | None = None,
    ) -> None:
        """Take values (replica, node, column). `estimate` is that of a single run's noise."""
        case = self._case
        found = summary(case.chaos, copies, present)
        errors = StandardErrors(
            case.chaos, copies, present, has_noise=case.settings.kinetic, norm=norm
        )
        self._mean += np.sum(errors.mean, axis=1)
        self._spread += np.sum(errors.std, axis=1)
        self._unresolved += errors.unresolved.sum(axis=1)
        self._square += (found["mean"] ** 2 + found["variance"]).sum()
        self._variance += found["variance"].sum()
        self._noisy_variance += estimate.is_near * found["variance"].sum()
        # A surrogate of pure noise has an error of about the noise's own variance.
        explained = 2 * estimate.noise / (errors.unresolved.sum(axis=0).mean() + 1e-300)
        self._hidden += min(explained, 1) * errors.std.order.sum()
        floor = rounding(case, self._name, found["mean"]) + 1e-12 * abs(found["mean"])
        self._rounding += (floor**2).sum()

    def accuracy(self, *, leading: bool) -> Iterator[Accuracy]:
        """Yield the relative errors, unless the quantity is zero."""
        if not self._square > self._rounding:
            return
        variance = self._variance + self._spread[1]  # Noise may leave no variance at all.
        varies = variance > self._rounding
        spread = SquaredError(*self._spread / variance) if varies else None
        noisy = varies and self._noisy_variance > variance / 2
        yield Accuracy(
            self._name,
            SquaredError(*self._mean / self._square),
            spread,
            np.minimum(self._unresolved / variance, 1) if varies else 0 * self._unresolved,
            mostly_noise=bool(noisy),
            leading=leading,
            hidden_noise=self._hidden / (self._spread[0] or 1),
            relative_spread=math.sqrt(variance / self._square),
        )


def _has_field(case: Case) -> bool:
    return case.settings.field.solver != "none" and case.mesh.cells > 1


def _column_limit(case: Case) -> int:
    work = case.settings.replicas * case.chaos.nodes * len(case.chaos.terms)
    return int(np.clip(_MOST_WORK / work, 16, _MOST_COLUMNS))


def _copies(
    case: Case, file: ResultFile, group: str, name: str, rows: slice, cells: tuple[slice, ...] = ()
) -> np.ndarray:
    """Read some rows of a quantity, and return them as (replica, node, column)."""
    replicas = case.settings.replicas
    dataset = name + REPLICAS if replicas > 1 else name
    if group == AVERAGE:
        values = file.read_timeless(group, dataset, cells)
        return values.reshape(replicas, case.chaos.nodes, -1)
    (values,) = file.read(group, dataset, rows=rows, cells=cells)
    values = values if replicas > 1 else values[None]
    return values.swapaxes(1, 2).reshape(replicas, case.chaos.nodes, -1)


def _by_modes(case: Case, file: ResultFile, norms: np.ndarray, rows: slice) -> ByComponents | None:
    """Return what the Fourier modes show of the field's norm, if the history has any."""
    if case.chaos.nodes == 1 or WAVES[0] not in file.datasets["history"]:
        return None
    shares = {mesh: field_shares(mesh, case.settings.waves) for mesh in set(case.box.meshes)}
    scale = np.sqrt([shares[mesh] for mesh in case.box.meshes])
    parts = np.dstack([each * scale for each in file.read("history", *WAVES, rows=rows)])
    if not np.isfinite(parts).all():  # A run that began in format 1 lacks its early modes.
        return None
    response = Response(case.chaos, norms.mean(axis=0))
    response.as_norm(parts.swapaxes(0, 1), power=1)
    return response.by_components()


def _of_history(case: Case, file: ResultFile, name: str) -> Iterator[Accuracy]:
    rows = slice(None, None, 1 + file.rows("history") // _column_limit(case))
    sums = _Sums(case, name)
    copies = _copies(case, file, "history", name, rows)
    sums.add(copies, norm=_by_modes(case, file, copies, rows) if name == "field_norm" else None)
    # The field itself leads, unless the run has no snapshot of it.
    return sums.accuracy(leading=name != "field_norm" or not file.rows("profiles"))


def _of_profile(
    case: Case, file: ResultFile, group: str, name: str, estimate: Estimator
) -> Iterator[Accuracy]:
    """Judge a profile on some of its cells at a few snapshots. A vector's components are pooled."""
    averaged = group == AVERAGE
    mesh, sums = case.mesh, _Sums(case, f"{AVERAGE}/{name}" if averaged else name)
    is_vector = name.endswith(("velocity", "field"))
    count = file.rows(group)
    for row in np.unique(np.linspace(count - 1, 0, _MOST_SNAPSHOTS).round().astype(int)):

        def read(dataset: str, row: int = row) -> np.ndarray:
            values = _copies(case, file, group, dataset, slice(row, row + 1), some_planes(mesh))
            cells = values.shape[2]
            # Steps of the golden ratio favour no row or column of the mesh.
            spread = np.arange(_column_limit(case)) * 0.618034 % 1 * cells
            return values if cells <= len(spread) else values[..., spread.astype(int)]

        density = density_under(name)
        present = read(density) > 0 if density else None
        for component in component_names(name, mesh.dimensions if is_vector else 1):
            sums.add(read(component), present, _NO_NOISE if averaged else estimate(name, row))
    return sums.accuracy(
        leading=name.endswith("field" if _has_field(case) and not averaged else "density")
    )


def main_accuracies(case: Case, file: ResultFile, estimate: Estimator) -> list[Accuracy]:
    """Return the errors of the run's main histories, and then of its profiles.

    The leading one is the field, on which all else depends. A neutral gas has its density in that
    place, and a case of one cell its temperatures. `estimate` gives a profile's noise.
    A run that has time averages is judged by those alone, with the densities in the lead.
    """
    has_field = _has_field(case)
    moments = [
        species.prefix + name
        for species in case.plasma.species
        for name in ("density", "velocity", "temperature")
    ]
    if file.rows(AVERAGE):
        names = [name for name in moments if not name.endswith("velocity")]
        names += ["potential"] if has_field else []
        return [a for name in names for a in _of_profile(case, file, AVERAGE, name, estimate)]
    histories = [name for _, name in single_cell_histories(case, file)]
    if has_field:
        histories = ["field_norm"]
    found = [each for name in histories for each in _of_history(case, file, name)]
    if case.mesh.cells > 1 and file.rows("profiles"):
        for name in ["field", *moments] if has_field else moments:
            found += _of_profile(case, file, "profiles", name, estimate)
    return found


def _higher_order(case: Case, index: int, share: float) -> str | None:
    """Return a key and value that raise an input's order, or None at the limits.

    `share` is the surrogate's error, as a share of the variance.
    """
    chaos = case.chaos
    if chaos.is_regression:
        order = max(each.order for each in chaos.inputs)
        terms = math.comb(len(chaos.inputs) + order + 1, order + 1)
        follow = [e.law for e in chaos.inputs if case.settings.inputs[e.name].order is None]
        possible = follow and all(order + 1 < law.most_nodes for law in follow)
        if possible and share < SCATTERED and POINTS_A_TERM * terms <= MOST_NODES:
            return f"chaos.order = {order + 1}"
        points = min(4 * chaos.nodes, MOST_NODES)
        return f"chaos.points = {points}" if points > chaos.nodes else None
    each = chaos.inputs[index]
    # Samples need four times the nodes to halve an error, a kink or a jump twice, and else a few.
    nodes = each.nodes * (4 if share > SCATTERED else 2) if share > 0.01 else each.nodes + 2
    if chaos.projected and each.nodes > each.order + 1:
        nodes = each.nodes
    name, entry = case.settings.input_entries[each.name], case.settings.inputs[each.name]
    alike = entry.terms or 1  # A process's terms share their order.
    room = int((MOST_NODES / (chaos.nodes / each.nodes**alike)) ** (1 / alike) + 1e-9)
    order = min(nodes, MOST_ORDER + 1, room, each.law.most_nodes) - 1
    shared = len(case.settings.uncertain) == 1 and entry.order is None
    key = "chaos.order" if shared else f"uncertain.{name}.order"
    given_nodes = entry.nodes or case.settings.chaos.nodes
    also = ", with the nodes left to their default," if given_nodes and nodes > each.nodes else ""
    return f"{key} = {order}{also}" if order > each.order else None


def _less_noise(case: Case) -> str:
    replicas, count = case.settings.replicas, case.settings.particles.count or 0
    if replicas < 8:
        return f"particles.replicas = {max(4 * replicas, 8)}"
    return f"particles.count = {4 * count:.2g}".replace("e+0", "e").replace("e+", "e")


def best_change(case: Case, accuracies: Sequence[Accuracy]) -> str | None:
    """Return the key and value that would lower these errors most, or None if they are tiny."""
    order = noise = worst = 0.0
    blame = np.zeros(case.chaos.error_terms.shape[1])
    main = (each for each in accuracies if each.leading or each.name == "field_norm")
    for each in [each for each in main if each.spread_error > _POOR] or accuracies:
        own_order, own_noise = np.add(each.mean, each.spread or 0)
        # A spread that is no larger than one node's noise cannot be helped by a higher order.
        is_lost = each.relative_spread**2 < 4 * case.chaos.nodes * each.mean.noise
        hidden = 1 if each.mostly_noise or (is_lost and case.settings.open) else each.hidden_noise
        order, noise = order + (1 - hidden) * own_order, noise + own_noise + hidden * own_order
        # Each input is blamed for the errors in proportion to its part of the surrogate's.
        blame += (1 - hidden) * own_order * each.unresolved / (each.unresolved.sum() or 1)
        worst = max(worst, each.unresolved.sum() * (hidden < 0.5))
    if order + noise < _NEGLIGIBLE**2:
        return None
    if case.settings.kinetic and case.settings.replicas == 1:
        if accuracies[0].name.startswith(f"{AVERAGE}/") and case.averaging:
            return _less_noise(case)  # Only replicas can tell an average's noise from its order.
        noise = max(noise, _UNSEEN**2)
    change = _higher_order(case, int(blame.argmax()), worst) if order > noise else None
    return change or (_less_noise(case) if case.settings.kinetic else None)
