"""The potential's Fourier modes, as a result's history has them."""

import re

import numpy as np
import xarray as xr

from sgmpi.case.physics.box import Box
from sgmpi.errors import InputError
from sgmpi.field.potential_waves import field_shares
from sgmpi.mesh import Wave
from sgmpi.output.diagnostics.names import REPLICAS, WAVES

_NUMBER = r" *[-+]?\d{1,9} *"
_MOST = 0.5  # A mode that has over this share of the field's energy leads the field.


def wave_named(quantity: str) -> Wave | None:
    """Return the mode numbers in a name such as "fourier[1,-1]", or None for any other name."""
    named = re.fullmatch(rf"fourier\[({_NUMBER}(?:,{_NUMBER})*)\]", quantity)
    return tuple(map(int, named[1].split(","))) if named else None


def wave_name(wave: Wave) -> str:
    """Return a mode's numbers as its name has them, such as "[1,-1]"."""
    return f"[{','.join(map(str, wave))}]"


class Modes:
    """The modes that a history keeps. A mode's place is its index in the list `waves`."""

    def __init__(self, history: xr.Dataset, waves: list[Wave], box: Box) -> None:
        self._history, self._box = history, box
        self.waves = waves if WAVES[0] in history else []
        self._ending = REPLICAS if WAVES[0] + REPLICAS in history else ""

    def place(self, wave: Wave) -> int:
        """Return a mode's place. Raises `InputError` if the history does not keep it."""
        if wave not in self.waves:
            kept = ", ".join(map(wave_name, self.waves)) or "none"
            raise InputError(f"has no fourier{wave_name(wave)}; output.fourier_modes kept {kept}")
        return self.waves.index(wave)

    def complex(self, place: int | np.ndarray) -> xr.DataArray:
        """Return a - ib for the mode a cos(k.x) + b sin(k.x), over time and the nodes.

        `place` is one for all the nodes, or one for each. Replicas are kept apart, since their
        phases may differ.
        """
        index = xr.DataArray(place, dims="node") if np.ndim(place) else place
        cos, sin = (self._history[name + self._ending].isel(wave=index) for name in WAVES)
        return (cos - 1j * sin).drop_vars("wave", errors="ignore")

    def _shares(self) -> xr.DataArray:
        """Return what each mode of unit amplitude adds to the square of the field's norm."""
        found = {mesh: field_shares(mesh, self.waves) for mesh in set(self._box.meshes)}
        return xr.DataArray([found[mesh] for mesh in self._box.meshes], dims=("node", "wave"))

    def field_norm(self, place: int | np.ndarray) -> xr.DataArray:
        """Return the norm of one mode's own field. `place` is as for `complex`."""
        index = xr.DataArray(place, dims="node") if np.ndim(place) else place
        return abs(self.complex(place)) * self._shares().isel(wave=index) ** 0.5

    def parts(self, place: int | None, power: int) -> xr.DataArray:
        """Return signed histories, along the dimension "part", whose squares add up to a norm's.

        For a mode's place they are its a and b. For None they are those of all the modes, scaled
        so that their squares add up to most of the square of the field's norm, divided by `power`.
        """
        both = (self._history[name].drop_vars("wave", errors="ignore") for name in WAVES)
        if place is not None:
            return xr.concat([each[..., place] for each in both], "part")
        scale = (self._shares() / power) ** 0.5
        return xr.concat([each * scale for each in both], "wave").rename(wave="part")

    def energy_shares(self, rows: slice) -> np.ndarray:
        """Return each mode's share of the field's energy at these times, as (node, wave)."""
        history = self._history.isel(time=rows)
        cos, sin, norm = (history[name + self._ending] for name in (*WAVES, "field_norm"))
        whole = (norm**2).sum("time").clip(min=1e-300)
        shares = ((cos**2 + sin**2) * self._shares()).sum("time") / whole
        if "replica" in shares.dims:
            shares = shares.mean("replica")
        return shares.transpose("node", "wave").values

    def leading(self, rows: slice) -> np.ndarray | None:
        """Return for each node the place of the mode that has most of the field's energy.

        A node that has no such mode at these times takes the one that leads over all the nodes.
        None is returned if that is needed and there is none.
        """
        if not self.waves:
            return None
        shares = self.energy_shares(rows)
        has_own, overall = shares.max(axis=1) > _MOST, shares.mean(axis=0)
        if not has_own.all() and overall.max() <= _MOST:
            return None
        return np.where(has_own, shares.argmax(axis=1), overall.argmax())
