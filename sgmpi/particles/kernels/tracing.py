"""Tracing, which turns a formula in plain Python into vector code inside a numba kernel.

How it works
------------
When numba compiles a call of a function under `@traced`, Python runs that function once. It is
given no data. Its arguments are stand-ins from `simd`, and each operation on them writes one LLVM
vector instruction into the calling kernel. So there are two kinds of control flow:

- Python's own `for`, `if`, lists and helper functions act while tracing, and cost nothing later.
  They may depend only on constants and on the `KernelSpec`. That is how one formula serves any
  number of axes.
- `simd.loop`, `simd.when` and `simd.where_less` act when the kernel runs, and may depend on data.

This kernel multiplies every velocity by a factor:

    @traced
    def _scale_tile(spec: KernelSpec, values: Array, factor: Lanes) -> None:
        velocities = tile_rows(values, spec.variables)[spec.axes :]
        for i in tile_loop():  # This loop is in the compiled code.
            for v in velocities[: spec.velocity_dimensions]:  # This one is unrolled.
                v[i] = factor * v[i]

    @kernel
    def scale(spec: KernelSpec, state: np.ndarray, factor: float) -> None:
        for tile in state:
            for values in tile:
                _scale_tile(spec, values, factor)

Adding a kernel
---------------
1. Write the formula for one tile. If it needs each particle's cell, use `tiles.Tile`.
2. If it belongs to the time step, call it from `sweep`, so that it shares that pass over memory.
   Otherwise give it a `@kernel` of its own, and call that once on empty arrays from
   `Kinetic.compile`, so that the ranks do not all compile it.
3. If it applies only to some cases, add a field to `KernelSpec`, and set it in `kernel_spec_of`.
4. Write the same formula in plain numpy in tests/specification.py, and test one against the other.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class Use(Enum):
    """How a helper becomes part of the kernels that call it."""

    TRACED = auto()
    INLINE = auto()
    CALLED = auto()


class Helper:
    """A function that kernels call. `compiler` gives it its meaning, when it compiles one of them.

    Called from Python, or from a traced function, it is just the plain function.
    """

    def __init__(self, function: Callable[..., Any], use: Use) -> None:
        self.function = function
        self.use = use

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def traced(function: Callable[..., None]) -> Callable[..., None]:
    """Make a formula callable from kernels, by tracing it wherever it is called.

    The function is given a stand-in for each argument of the call: an `Array` for a numpy array,
    `Lanes` for a float, and an `Integer` for an int or a bool. A named tuple keeps its class and
    holds stand-ins, a plain tuple becomes a list of them, and a `KernelSpec` arrives as itself.

    The function returns nothing, and writes its results to arrays. Its helpers are plain Python
    functions, and need no decorator.
    """
    return Helper(function, Use.TRACED)


def inline(function: Function) -> Function:
    """Have numba compile a function into the body of each kernel that calls it."""
    return cast(Function, Helper(function, Use.INLINE))


def called(function: Function) -> Function:
    """Have numba compile a function once. Use it for a long one that has many callers."""
    return cast(Function, Helper(function, Use.CALLED))
