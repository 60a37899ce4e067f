"""The [output] table: what the result holds, and at which times."""

from typing import Annotated, Any, ClassVar

from pydantic import WrapValidator

from sgmpi.case.formulas.signs import Sign
from sgmpi.case.schema import values
from sgmpi.case.schema.particles_table import MOST_PARTICLES
from sgmpi.case.schema.table import REQUIRED, Table, key
from sgmpi.case.schema.values import Positive, choice, whole

ParticleCount = Annotated[
    Any,
    whole(0, MOST_PARTICLES),
    WrapValidator(lambda value, count: "all" if str(value).lower() == "all" else count(value)),
]


class Phases(Table):
    """The phases of a period at which the profiles are averaged."""

    table_name: ClassVar[str] = "output.phases"

    period: values.Uncertain = key(
        REQUIRED,
        "With `average`, the profiles are also averaged at each phase of this period.",
        default_text="",
        sign=Sign.POSITIVE,
    )
    bins: Annotated[int, whole(2, 1000)] = key(20, "The number of those phases.")


class Output(Table):
    """The result file."""

    table_name: ClassVar[str] = "output"

    path: values.Text | None = key(
        None, "The result's path, relative to the working directory.", default_text="`CASE.h5`"
    )
    history_every: Positive | None = key(
        None,
        "The time between two rows of the history. The end is always kept.",
        default_text="every step",
    )
    history_field: Annotated[str, choice("deposited", "interpolated")] = key(
        "deposited",
        'The other choice, `"interpolated"`, takes the history\'s field as the [mean of the two '
        "neighbouring half steps](method.md#the-historys-field), which is faster.",
    )
    snapshots: values.Numbers | None = key(
        None,
        "The times at which the profiles, the phase space and any particles are kept.",
        default_text="start and end",
    )
    snapshot_every: Positive | None = key(
        None, "A time whose multiples, with the end, are added to `snapshots`."
    )
    phase_space: values.Switch = key(
        True, "Whether a snapshot has the distribution function f over x and the velocity along x."
    )
    velocity: values.Windows | None = key(
        None,
        "The range of velocities in the phase space; or one range for each species, as `{ ion = "
        "[-1, 1] }`. The summary says if particles fall outside it.",
        default_text="fits the initial plasma",
    )
    velocity_cells: Annotated[int, whole(1, 10**4)] = key(200, "The number of bins in that range.")
    fourier_modes: values.Waves = key(
        8,
        "How many of the potential's Fourier modes the history keeps along each axis, as far as "
        "the mesh has them; or which modes, as `[[1], [3]]` or `[[1, 0], [1, -1]]`. Across "
        "walls the numbers start from 1. Each mode takes 16 bytes for each node and step, so a "
        "very long run may want fewer.",
    )
    probes: values.Probes | None = key(
        None,
        "Named [places](#probes) whose potential and field the history keeps, as "
        "`{ middle = [5.0], edge = [0.5] }`. A coordinate may use the inputs.",
        sign=Sign.ANY,
    )
    average: values.Interval | None = key(
        None,
        "A window of time, as `[200, 300]`, over which the profiles are "
        "[averaged](#time-averages).",
    )
    average_every: Positive | None = key(
        None,
        "The mean time between two samples of that window.",
        default_text="as short as keeps their cost under a fifth of the run's",
    )
    phases: Phases | None = None
    energy: values.Windows | None = key(
        None,
        "The range of the averaged energy distribution; or one range for each species, as for "
        "`velocity`.",
        default_text="fits the initial plasma",
    )
    energy_cells: Annotated[int, whole(1, 10**4)] = key(200, "The number of bins in that range.")
    particles: ParticleCount = key(
        0,
        "How many particles' coefficients a snapshot keeps, evenly spread over all of them; or "
        '`"all"`.',
    )
