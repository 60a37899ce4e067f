"""Which line or plane of a mesh a figure shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sgmpi.analysis.quantity_of_interest import Estimate
from sgmpi.analysis.result import Result
from sgmpi.plots.labels import scale_of


@dataclass(frozen=True)
class Cut:
    along: str = "x"  # a line's axis
    through: Mapping[str, float] = field(default_factory=dict)  # by default, the middle

    def _cell(self, result: Result, name: str) -> float:
        centres = result.profiles[name].values
        if name not in self.through:
            return float(centres[len(centres) // 2])
        return float(centres[abs(centres - self.through[name]).argmin()])

    def line(self, result: Result) -> dict[str, float]:
        """The coordinates that are held fixed."""
        others = (name for name in result.mesh.names if name != self.along)
        return {name: self._cell(result, name) for name in others}

    def planes(self, result: Result) -> list[dict[str, float]]:
        """The same for each plane. In 3D they are across the axes named, or else all three."""
        if result.mesh.dimensions < 3:
            return [{}]
        return [{name: self._cell(result, name)} for name in self.through or "zyx"]


def caption(result: Result, at: Mapping[str, float]) -> str:
    time, place = scale_of(result, "time"), scale_of(result, "position")
    return ", ".join(
        f"t = {time.text(value, '.4g' if time.symbol else 'g')}"
        if name == "time"
        else f"{name} = {place.text(value, '.3g')}"
        for name, value in at.items()
    )


def when_and_where(result: Result, answer: Estimate) -> str:
    if not answer.window:
        return caption(result, answer.at)
    clock = scale_of(result, "time")
    return f"t = {answer.window[0] * clock.factor:.4g} to {clock.text(answer.window[1])}"
