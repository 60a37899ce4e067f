"""Calling the formulas of `simd` from a function that numba compiles."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.simd import BUILDER, Array, Whole, splat


class KernelSpecType(types.Dummy):
    """Each KernelSpec is a type of its own, so numba compiles and caches a kernel once for each."""

    def __init__(self, spec: KernelSpec) -> None:
        self.spec = spec
        super().__init__(repr(spec))


_type_of = functools.cache(KernelSpecType)  # it is asked for at every call
typeof_impl.register(KernelSpec)(lambda spec, _: _type_of(spec))
register_model(KernelSpecType)(models.OpaqueModel)
unbox(KernelSpecType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


def _argument(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """What a traced function is given for one of numba's values."""
    if isinstance(kind, KernelSpecType):
        return kind.spec
    if isinstance(kind, types.BaseTuple):
        entries = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        parts = [_argument(context, builder, *entry) for entry in entries]
        return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else parts
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        shape = [Whole(length) for length in cgutils.unpack_tuple(builder, array.shape)]
        return Array(array.data, shape, isinstance(kind.dtype, types.Integer))
    if isinstance(kind, types.Float):
        return splat(value)
    return Whole(context.cast(builder, value, kind, types.int64))


def traced(function: Callable[..., None]) -> Callable[..., None]:
    """Let kernels call a function. It gets an `Array` for an array, `Lanes` for a float, a `Whole`
    for an integer or a flag, tuples of those, and a `KernelSpec` as it is.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        token = BUILDER.set(builder)
        try:
            pairs = zip(signature.args, values, strict=True)
            function(*(_argument(context, builder, *pair) for pair in pairs))
        finally:
            BUILDER.reset(token)

    def typed(_: Any, *kinds: Any) -> Any:
        return types.void(*kinds), generate

    names = ["_", *inspect.signature(function).parameters]
    plain = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    vars(typed).update(__signature__=inspect.Signature(plain))
    return intrinsic(typed)
