"""The Euler-Poisson limit, by collocation: each rank advances its share of the nodes."""

import math

import numpy as np

from sgmpi.case import Case
from sgmpi.cluster.communicator import Communicator
from sgmpi.cluster.exchange import Region
from sgmpi.cluster.timer import Timer
from sgmpi.errors import Breakdown
from sgmpi.field import WHOLE
from sgmpi.fluid.fluxes import Gas, lax_friedrichs_flux, weno_flux
from sgmpi.mesh import component_names
from sgmpi.model import Diagnostics, Model, Piece, Snapshot

_MOST_HALVINGS = 12
_MOST_SUBSTEPS = 10**6
# A node's failure is a number, so that an Allreduce can tell every rank of it.
_NO_FAILURE, _NOT_POSITIVE, _TOO_FAST = range(3)
_FAILURES = {
    _NOT_POSITIVE: "density or pressure would turn negative even in a tiny substep; "
    'try more cells, or fluid.scheme = "lax-friedrichs"',
    _TOO_FAST: f"waves are so fast that one step needs over {_MOST_SUBSTEPS:,} substeps, "
    "as near a vacuum",
}


class EulerPoisson(Model):
    """The fluid model. `state` is (node, quantity, cell), and holds mass, momentum and energy."""

    def __init__(self, case: Case, comm: Communicator, timer: Timer) -> None:
        super().__init__(case, comm, timer)
        self._x, self._fluid = case.mesh.x, case.settings.fluid
        self._spacing = case.box.spacing[0]  # at each node
        self._components = case.settings.domain.velocity_dimensions
        self._gas = Gas(gamma=1 + 2 / self._components)
        self.total_rows = case.chaos.nodes
        self.rows = comm.share(self.total_rows)
        self.state = np.zeros((len(self.rows), 3, self._x.cells))

    def pieces(self) -> dict[str, Piece]:
        return {"state": Piece(self.state, Region(self.rows, range(3)), whole=(self.total_rows, 3))}

    def load(self) -> None:
        for values, node in zip(self.state, self.rows, strict=True):
            values[:] = self.case.plasma.conserved(node)

    def diagnose(self, step: int = 0) -> Diagnostics:
        return self._diagnostics(step)

    def advance(self, step: int, diagnose: bool) -> Diagnostics | None:
        failures = np.zeros(self.total_rows)
        with self.timer("kernels"), np.errstate(all="ignore"):
            for values, node in zip(self.state, self.rows, strict=True):
                failures[node] = self._advance_node(values, node)
        with self.timer("allreduce"):
            (failures,) = self.comm.sum_each(failures)
        if failures.any():
            node = int(failures.argmax())
            raise Breakdown(node, _FAILURES[int(failures[node])])
        return self._diagnostics(step + 1) if diagnose else None

    def snapshot(self, step: int) -> Snapshot:
        return Snapshot(self.profiles(step))

    def profiles(self, step: int) -> dict[str, np.ndarray]:
        conserved = self._gathered()
        density, velocity, pressure = self._gas.primitive(conserved)
        profiles = {"density": density, "velocity": velocity, "temperature": pressure / density}
        across = component_names("velocity", self._components)[1:]
        profiles |= {name: np.zeros_like(density) for name in across}
        return profiles | self.field_profiles(self.field.solve(density))

    def _advance_node(self, values: np.ndarray, node: int) -> int:
        """Take one step in place, in substeps of this node's own. Return its failure, if any."""
        left = self.case.settings.time.step
        while left > 0:
            rate = self._gas.fastest(values).max() / self._spacing[node]
            if self.case.settings.field.solver != "none":
                rate = max(rate, 5 * math.sqrt(values[0].max()))  # to follow plasma oscillations
            if not (substeps := left * rate / self._fluid.cfl) < _MOST_SUBSTEPS:
                return _TOO_FAST
            dt = left / math.ceil(substeps)
            for _ in range(_MOST_HALVINGS):
                if (following := self._substep(values, node, dt)) is not None:
                    break
                dt /= 2
            else:
                return _NOT_POSITIVE
            values[:], left = following, left - dt
        return _NO_FAILURE

    def _substep(self, start: np.ndarray, node: int, dt: float) -> np.ndarray | None:
        """Return the state after a substep, or None if it is not physical.

        WENO takes Shu and Osher's third-order Runge-Kutta step, and Lax-Friedrichs one of Euler's.
        """
        weno = self._fluid.scheme == "weno5"
        values = start
        for share in (1, 1 / 4, 2 / 3) if weno else (1,):
            if (stage := self._euler_step(values, node, dt, weno)) is None:
                return None
            values = start + share * (stage - start)
        return values

    def _euler_step(
        self, values: np.ndarray, node: int, dt: float, weno: bool
    ) -> np.ndarray | None:
        """Return the state after one of Euler's steps, or None if it is not physical.

        A cell that would lose its density or its pressure is done again at first order.
        """
        padded = self._with_ghosts(values)
        safe = lax_friedrichs_flux(self._gas, padded, 1.0 if weno else self._fluid.cfl)
        flux = weno_flux(self._gas, padded) if weno else safe
        forced = values.copy()
        forced[1:] += dt * values[:2] * self.field.solve(values[:1], node=node)(WHOLE)[0]
        for _ in range(4):
            following = forced + (flux[:, :-1] - flux[:, 1:]) * (dt / self._spacing[node])
            if (sound := self._gas.physical(following)).all():
                return following
            sound = np.pad(sound, 1, mode="edge" if self._x.walled else "wrap")
            flux = np.where(sound[:-1] & sound[1:], flux, safe)
        return None

    def _with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """Return the state with three ghost cells at each end."""
        cells = self._x.cells
        if self._x.walled:
            values = np.concatenate([values, values[:, ::-1] * [[1], [-1], [1]]], axis=1)
        return values.take(np.arange(-3, cells + 3), axis=1, mode="wrap")

    def _gathered(self) -> np.ndarray:
        """Gather every node's state on every rank, as (quantity, node, cell)."""
        whole = np.zeros((3, self.total_rows, self._x.cells))
        whole[:, self.rows.start : self.rows.stop] += self.state.transpose(1, 0, 2)
        with self.timer("allreduce"):
            return self.comm.sum(whole)

    def _diagnostics(self, step: int) -> Diagnostics:
        conserved = self._gathered()
        _, along, energy = conserved.sum(axis=2) * self._spacing
        across = self._gas.primitive(conserved)[2].sum(axis=1) * self._spacing / 2
        momenta, energies = np.zeros((2, len(energy), self._components))
        momenta[:, 0], energies[:, 1:] = along, across[:, None]
        energies[:, 0] = energy - energies.sum(axis=1)
        field, work = self.field.solve(conserved[0]), self.work_until(step, conserved[0])
        return Diagnostics(conserved[0], field, momenta[None], energies[None], work)
