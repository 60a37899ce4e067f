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
   `Kinetic._compile`, so that the ranks do not all compile it.
3. If it applies only to some cases, add a field to `KernelSpec`, and set it in `kernel_spec_of`.
4. Write the same formula in plain numpy in tests/specification.py, and test one against the other.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import BUILDER, Array, Integer, splat


class KernelSpecType(types.Dummy):
    """The numba type of one `KernelSpec`.

    Each spec has a type of its own, so numba compiles and caches a kernel once for each. The type
    holds all the information, and nothing is passed when the kernel runs.
    """

    def __init__(self, spec: KernelSpec) -> None:
        self.spec = spec
        super().__init__(repr(spec))


_type_of = functools.cache(KernelSpecType)  # numba asks for the type at every call.
typeof_impl.register(KernelSpec)(lambda spec, _: _type_of(spec))
register_model(KernelSpecType)(models.OpaqueModel)
unbox(KernelSpecType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


def _stand_in(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """Return the object that a traced function is given for one of numba's LLVM values."""
    if isinstance(numba_type, KernelSpecType):
        return numba_type.spec
    if isinstance(numba_type, types.BaseTuple):
        entries = zip(numba_type, cgutils.unpack_tuple(builder, value), strict=True)
        parts = [_stand_in(context, builder, *entry) for entry in entries]
        if isinstance(numba_type, types.BaseNamedTuple):
            return numba_type.instance_class(*parts)
        return parts
    if isinstance(numba_type, types.Array):
        array = context.make_array(numba_type)(context, builder, value)
        shape = [Integer(length) for length in cgutils.unpack_tuple(builder, array.shape)]
        return Array(array.data, shape, integers=isinstance(numba_type.dtype, types.Integer))
    if isinstance(numba_type, types.Float):
        return splat(value)
    return Integer(context.cast(builder, value, numba_type, types.int64))


def traced(function: Callable[..., None]) -> Callable[..., None]:
    """Make a formula callable from kernels, by tracing it wherever it is called.

    The function is given a stand-in for each argument of the call: an `Array` for a numpy array,
    `Lanes` for a float, and an `Integer` for an int or a bool. A named tuple keeps its class and
    holds stand-ins, a plain tuple becomes a list of them, and a `KernelSpec` arrives as itself.

    The function returns nothing, and writes its results to arrays. Its helpers are plain Python
    functions, and need no decorator.
    """

    def generate_code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        token = BUILDER.set(builder)
        try:
            pairs = zip(signature.args, values, strict=True)
            function(*(_stand_in(context, builder, *pair) for pair in pairs))
        finally:
            BUILDER.reset(token)

    def typed(_: Any, *numba_types: Any) -> Any:
        return types.void(*numba_types), generate_code

    # numba would pack the arguments into one tuple, unless the signature names each of them.
    names = ["_", *inspect.signature(function).parameters]
    plain = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    vars(typed).update(__signature__=inspect.Signature(plain))
    return intrinsic(typed)
