"""Compiling a kernel to machine code. This is the only module that imports numba.

It is imported only when a kernel is missing from the cache. The machine code needs nothing of
numba's or of Python's, so a rank that finds it in the cache can do without both.
"""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numba.np.arrayobj import populate_array

from sgmpi.particles.kernels import KernelSpec
from sgmpi.particles.kernels.arguments import Packed
from sgmpi.particles.kernels.simd import BUILDER, FLOAT64, INT64, Integer, splat
from sgmpi.particles.kernels.simd_array import Array
from sgmpi.particles.kernels.tracing import Helper, Use

# Kernels allocate nothing, so they need no reference counts (_nrt). That makes views free.
_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}


class _KernelSpecType(types.Dummy):
    """The numba type of one `KernelSpec`, which holds all of its information."""

    def __init__(self, spec: KernelSpec) -> None:
        self.spec = spec
        super().__init__(repr(spec))


register_model(_KernelSpecType)(models.OpaqueModel)


def machine_code(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    """Return a kernel as `machine.load` takes it, for arguments that have the types of these."""
    body = numba.njit(forceinline=True, **_OPTIONS)(_with_numba_helpers(function))
    unpack = _unpacker(_type_of(arguments))

    def returning(address: int) -> int:
        return int(body(*unpack(address)))

    def silent(address: int) -> int:
        body(*unpack(address))
        return 0

    returns = inspect.signature(function).return_annotation in (bool, int)
    entry = numba.njit("int64(int64)", **_OPTIONS)(returning if returns else silent)
    (compiled,) = entry.overloads.values()
    _, _, (object_file, _) = compiled.library.serialize_using_object_code()
    return compiled.fndesc.llvm_func_name.encode() + b"\n" + object_file


def _type_of(value: Any) -> Any:
    if isinstance(value, Packed):
        return _type_of(value.value)
    if isinstance(value, KernelSpec):
        return _KernelSpecType(value)
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(entry) for entry in value], type(value))
    return numba.typeof(value)


def _unpacker(numba_type: Any) -> Any:
    """Return a numba function that reads a value of this type from the record at an address."""

    def generate_code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        record = builder.inttoptr(values[0], INT64.as_pointer())
        words = (builder.load(builder.gep(record, [INT64(j)])) for j in itertools.count())
        return _unpacked(context, builder, numba_type, words)

    return intrinsic(lambda _, address: (numba_type(address), generate_code))


def _unpacked(context: Any, builder: Any, numba_type: Any, words: Iterator[Any]) -> Any:
    """Return the LLVM value that the next words of a record stand for."""
    if isinstance(numba_type, _KernelSpecType):
        return context.get_dummy_value()
    if isinstance(numba_type, types.BaseTuple):
        entries = [_unpacked(context, builder, entry, words) for entry in numba_type]
        return context.make_tuple(builder, numba_type, entries)
    if isinstance(numba_type, types.Array):
        array = context.make_array(numba_type)(context, builder)
        data = builder.inttoptr(next(words), array.data.type)
        shape = list(itertools.islice(words, numba_type.ndim))
        size = INT64(context.get_abi_sizeof(context.get_data_type(numba_type.dtype)))
        strides = list(itertools.accumulate(shape[:0:-1], builder.mul, initial=size))[::-1]
        populate_array(array, data, shape, strides, size, meminfo=None)
        return array._getvalue()
    if isinstance(numba_type, types.Float):
        return builder.bitcast(next(words), FLOAT64)
    if isinstance(numba_type, types.Boolean):
        return builder.icmp_unsigned("!=", next(words), INT64(0))
    return next(words)


def _with_numba_helpers(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a copy of a function, in which each `Helper` that it names is numba's form of it."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(names.get(name), Helper):
            names[name] = _numba_form(names[name])
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__)


@functools.cache
def _numba_form(helper: Helper) -> Any:
    if helper.use is Use.TRACED:
        return _tracer(helper.function)
    compiler = numba.njit(forceinline=helper.use is Use.INLINE, **_OPTIONS)
    return compiler(_with_numba_helpers(helper.function))


def _tracer(function: Callable[..., None]) -> Any:
    """Return a numba function whose code is what `function` records when it is run on stand-ins."""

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


def _stand_in(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """Return the object that a traced function is given for one of numba's LLVM values."""
    if isinstance(numba_type, _KernelSpecType):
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
        return Array(array.data, shape, element=context.get_data_type(numba_type.dtype))
    if isinstance(numba_type, types.Float):
        return splat(value)
    return Integer(context.cast(builder, value, numba_type, types.int64))
