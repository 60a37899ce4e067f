"""The [particles] table: how many there are, and how they are loaded and deposited."""

from typing import Annotated, ClassVar

from sgmpi.case.schema import values
from sgmpi.case.schema.table import Table, key
from sgmpi.case.schema.values import choice, whole

SHAPES = ("nearest", "linear", "quadratic", "cubic", "quartic", "quintic")  # by their degree
MOST_PARTICLES = 10**12
MOST_REPLICAS = 1000


class Particles(Table):
    """The particles of the kinetic model."""

    table_name: ClassVar[str] = "particles"

    count: Annotated[int, whole(1, MOST_PARTICLES)] | None = key(
        None,
        "The number of particles, over all components and ranks. In an "
        "[open run](walls.md#open-runs) it is about the number at each node.",
        default_text="required",
    )
    shape: Annotated[str, choice(*SHAPES)] = key(
        "linear",
        'The particles\' B-spline: `"nearest"`, `"linear"`, `"quadratic"`, `"cubic"`, '
        '`"quartic"` or `"quintic"`.',
    )
    precision: Annotated[str, choice("double", "single")] = key(
        "double",
        'The other choice, `"single"`, takes half the memory and is faster. It has '
        "[limits](method.md#single-precision), and needs as many nodes as modes.",
    )
    loading: Annotated[str, choice("quiet", "random")] = key(
        "quiet", 'The particles start evenly spread. The other choice, `"random"`, is far noisier.'
    )
    seed: Annotated[int, whole(0, 2**63 - 1)] = key(
        0,
        "The seed for loading and collisions. Different seeds have independent noise, under "
        "quiet loading too.",
    )
    delta_f: values.Switch = key(
        False,
        "Delta-f takes most of the [noise](method.md#delta-f) out of a faint wave, for up to "
        "twice the time. It cannot be used with collisions, or with more nodes than modes.",
    )
    gas_scheme: Annotated[str, choice("second-order", "classic")] = key(
        "second-order",
        'With `"classic"`, particles [collide with a gas](gas.md#the-method) only at the ends of '
        "their steps.",
    )
    replicas: Annotated[int, whole(1, MOST_REPLICAS)] = key(
        1,
        "The number of independent copies of the whole case, each with `count` particles. They "
        "give [error bars](method.md#replicas), and variances without noise. 8 is a good "
        "number.",
    )

    @property
    def degree(self) -> int:
        """The degree of the particles' B-spline."""
        return SHAPES.index(self.shape)
