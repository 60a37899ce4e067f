"""Which snapshot, line or plane a figure shows, and the words that say so."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sgmpi.analysis.quantity_of_interest import Estimate
from sgmpi.analysis.result import Result
from sgmpi.output.diagnostics.names import PHASES, window_group
from sgmpi.plots.labels import scale_of


@dataclass(frozen=True)
class Cut:
    """A choice of a line or of planes through the mesh.

    Attributes
    ----------
    along
        The axis that a line follows.
    through
        A position along any of the axes, in normalised units. By default it is the middle.
        It may also give the `phase` of an average.
    """

    along: str = "x"
    through: Mapping[str, float] = field(default_factory=dict)

    def line(self, result: Result) -> dict[str, float]:
        """Return the cell centre at which the line crosses each of the other axes."""
        others = (name for name in result.mesh.names if name != self.along)
        return {name: self._nearest_centre(result, name) for name in others}

    def planes(self, result: Result) -> list[dict[str, float]]:
        """Return the coordinate that is fixed in each plane. A 2D mesh is one plane, with none.

        In 3D there is a plane across each axis that `through` names, or else across all three.
        """
        if result.mesh.dimensions < 3:
            return [{}]
        named = [name for name in self.through if name in result.mesh.names]
        return [{name: self._nearest_centre(result, name)} for name in named or "zyx"]

    def _nearest_centre(self, result: Result, name: str) -> float:
        centres = result.profiles[name].values
        if name not in self.through:
            return float(centres[len(centres) // 2])
        return float(centres[abs(centres - self.through[name]).argmin()])


def snapshot_row(result: Result, time: float | None) -> int:
    """Return the index of the snapshot nearest to a time, or of the last if the time is None."""
    times = result.profiles.time.values
    return len(times) - 1 if time is None else int(abs(times - time).argmin())


def caption(result: Result, at: Mapping[str, float]) -> str:
    """Return a time and a place in the figure's units, as in "t = 2 ns, y = 0.5 mm"."""
    time_scale = scale_of(result, "time")
    position_scale = scale_of(result, "position")
    parts = []
    for name, value in at.items():
        if name == "time":
            parts.append(f"t = {time_scale.text(value, '.4g' if time_scale.symbol else 'g')}")
        elif name == "phase":
            parts.append(f"phase {value:.3g}")
        else:
            parts.append(f"{name} = {position_scale.text(value, '.3g')}")
    return ", ".join(parts)


def window_caption(result: Result) -> str:
    """Return the part of `output.average` that the run has reached, in the figure's units."""
    case, scale = result.verdict.case, scale_of(result, "time")
    assert case.averaging
    steps = case.averaging.first, min(case.averaging.last, int(result.attrs["steps_done"]))
    start, end = (each * case.schedule.dt for each in steps)
    return f"averaged over t = {start * scale.factor:.4g} to {scale.text(end)}"


def moment(result: Result, quantity: str, time: float | None, cut: Cut) -> dict[str, float]:
    """Return the snapshot's time or the phase at which to show a profile. An average has none."""
    group = window_group(result.settings, quantity)
    if group == PHASES:
        return {
            "phase": float(
                result.phases.phase.sel(phase=cut.through.get("phase", 0.5), method="nearest")
            )
        }
    return {} if group else {"time": float(result.profiles.time[snapshot_row(result, time)])}


def when_and_where(result: Result, answer: Estimate) -> str:
    """Return the window of a rate, a frequency or a peak, or the time and place of a value."""
    if not answer.window:
        averaged = "" if "time" in answer.at else window_caption(result)
        return ", ".join(filter(None, [averaged, caption(result, answer.at)]))
    start, end = answer.window
    time_scale = scale_of(result, "time")
    return f"t = {start * time_scale.factor:.4g} to {time_scale.text(end)}"
