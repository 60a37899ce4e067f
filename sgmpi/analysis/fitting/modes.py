"""The potential's Fourier modes, as a result's history has them."""

import re

import xarray as xr

from sgmpi.case.physics.box import Box
from sgmpi.errors import InputError
from sgmpi.field.fourier import field_shares
from sgmpi.mesh import Wave
from sgmpi.output.diagnostics.names import REPLICAS, WAVES

_NUMBER = r" *[-+]?\d{1,9} *"
_MOST = 0.5  # the share of the field's energy that makes one mode its wave


def wave_named(quantity: str) -> Wave | None:
    """As in "fourier[1]" or "fourier[1,-1]"."""
    named = re.fullmatch(rf"fourier\[({_NUMBER}(?:,{_NUMBER})*)\]", quantity)
    return tuple(map(int, named[1].split(","))) if named else None


def wave_name(wave: Wave) -> str:
    return f"[{','.join(map(str, wave))}]"


class Modes:
    def __init__(self, history: xr.Dataset, waves: list[Wave], box: Box) -> None:
        self._history, self._box = history, box
        self.waves = waves if WAVES[0] in history else []
        self._ending = REPLICAS * (WAVES[0] + REPLICAS in history)

    def place(self, wave: Wave) -> int:
        if wave not in self.waves:
            kept = ", ".join(map(wave_name, self.waves)) or "none"
            raise InputError(f"has no fourier{wave_name(wave)}; output.fourier_modes kept {kept}")
        return self.waves.index(wave)

    def complex(self, place: int) -> xr.DataArray:
        """a - ib, with any replicas apart, since their phases may differ."""
        cos, sin = (self._history[name + self._ending][..., place] for name in WAVES)
        return (cos - 1j * sin).drop_vars("wave", errors="ignore")

    def _shares(self) -> xr.DataArray:
        """What unit amplitude adds to the square of the field's norm."""
        found = {mesh: field_shares(mesh, self.waves) for mesh in set(self._box.meshes)}
        return xr.DataArray([found[mesh] for mesh in self._box.meshes], dims=("node", "wave"))

    def parts(self, place: int | None, power: int) -> xr.DataArray:
        """Whose squares add up to that of one mode's amplitude; or for None, to most of the
        square of the field's norm, over `power`.
        """
        both = (self._history[name].drop_vars("wave", errors="ignore") for name in WAVES)
        if place is not None:
            return xr.concat([each[..., place] for each in both], "part")
        scale = (self._shares() / power) ** 0.5
        return xr.concat([each * scale for each in both], "wave").rename(wave="part")

    def leading(self, rows: slice) -> int | None:
        """The place of the mode that has most of the field's energy at these times, if one does."""
        if not self.waves:
            return None
        history = self._history.isel(time=rows)
        cos, sin, norm = (history[name + self._ending] for name in (*WAVES, "field_norm"))
        whole = (norm**2).sum("time").clip(min=1e-300)
        shares = ((cos**2 + sin**2) * self._shares()).sum("time") / whole
        each = shares.values.reshape(-1, len(self.waves)).mean(axis=0)
        return int(each.argmax()) if each.max() > _MOST else None
