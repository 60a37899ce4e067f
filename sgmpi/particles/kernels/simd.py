"""A numba type for eight particles' worth of one number, so that kernels read as formulas.

A value from `load` takes +, -, * and / with others of its kind and with scalars. It is an LLVM
vector, which becomes one AVX-512 register, two of AVX2 or four of NEON. Each lane is computed
alone and nothing is reordered, so a particle's result does not depend on its neighbours.

Arrays must be contiguous. Indices count elements from the array's start and are not checked.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sgmpi.particles.kernels import LANES

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = LanesType()
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))


def _splat(builder: Any, scalar: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, _INT(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    return _splat(builder, context.cast(builder, value, kind, types.float64))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, of: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), of.as_pointer())


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """Code for `build(builder, *vectors)`, with scalar arguments spread over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    return generate


def _arithmetic(instruction: str, *operators: Any) -> None:
    # "contract" allows fused multiply-adds, and no other liberty.
    code = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for function in operators:
        type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
            lower_builtin(function, *pair)(code)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A scalar in every lane."""
    return _lanes(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def floor(_: Any, value: Any) -> Any:
    name = f"llvm.floor.v{LANES}f64"
    return _lanes(value), _lanewise(lambda builder, vector: _call(builder, name, _VECTOR, vector))


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest and where either is NaN."""

    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanes(a, b, then, otherwise), _lanewise(build)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def build(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            low = _shuffle(builder, vector, vector, range(half))
            vector = builder.fadd(low, _shuffle(builder, vector, vector, range(half, 2 * half)))
        return builder.extract_element(vector, _INT(0))

    return types.float64(value), _lanewise(build)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, array, arguments[0], arguments[1], _VECTOR), align=8
        )

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments[0], arguments[1], _VECTOR)
        builder.store(arguments[2], address, align=8)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching a cache line from memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments[0], arguments[1], ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))

    return types.void(array, types.intp), generate


@intrinsic
def store_rows(_: Any, rows: Any, index: Any, cell: Any, period: Any, width: Any, copy: Any) -> Any:
    """rows[index + lane] = (cell mod period) * width + copy[lane], with no division or branch.

    Adding 1.5 * 2^28 leaves the fraction of cell / period in the low 24 bits of a float64, and
    the fraction times the period is the remainder. That holds within 2^27 periods of zero. Beyond,
    and for NaN, the row is still inside the table. `width` is a power of two; `copy` may be None.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows_array, place, cells, cycle, stride, starts = arguments
        integers = ir.VectorType(cycle.type, LANES)
        each = functools.partial(_splat, builder)

        inverse = builder.fdiv(_DOUBLE(1.0), builder.sitofp(cycle, _DOUBLE))
        middle = builder.fadd(builder.fmul(inverse, _DOUBLE(0.5)), _DOUBLE(1.5 * 2**28))
        turns = builder.fmul(cells, each(inverse), flags=["contract"])
        bits = builder.bitcast(builder.fadd(turns, each(middle), flags=["contract"]), integers)
        low = each(cycle.type(2**32 - 1))
        fraction = builder.and_(builder.shl(bits, each(cycle.type(8))), low)
        product = builder.mul(fraction, builder.and_(each(builder.mul(cycle, stride)), low))
        found = builder.and_(builder.lshr(product, each(cycle.type(32))), each(builder.neg(stride)))
        if copy != types.none:
            address = _address(context, builder, copy, starts, place.type(0), integers)
            found = builder.add(found, builder.load(address, align=8))
        builder.store(found, _address(context, builder, rows, rows_array, place, integers), align=8)

    return types.void(rows, types.intp, _lanes, types.int64, types.int64, copy), generate


def _row_addresses(context: Any, builder: Any, signature: Any, arguments: Any, of: Any) -> Any:
    """Where each lane's row starts, for a call that begins (table, rows, index)."""
    table, rows, index = arguments[:3]
    for lane in range(LANES):
        place = builder.add(index, index.type(lane))
        row = builder.load(_address(context, builder, signature.args[1], rows, place, index.type))
        yield _address(context, builder, signature.args[0], table, row, of)


def _join(builder: Any, vectors: list[Any]) -> Any:
    while len(vectors) > 1:
        order = range(2 * vectors[0].type.count)
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [_shuffle(builder, first, second, order) for first, second in pairs]
    return vectors[0]


def _interleave(builder: Any, first: Any, second: Any) -> list[Any]:
    """Transpose each 2 x 2 square of two vectors, which every processor does cheaply."""
    return [
        _shuffle(builder, first, second, [i // 2 * 2 + odd + i % 2 * LANES for i in range(LANES)])
        for odd in (0, 1)
    ]


@intrinsic
def gather(_: Any, table: Any, rows: Any, index: Any, column: Any) -> Any:
    """Two neighbouring columns of each lane's row, which starts at `table[rows[index + lane]]`.

    One load fetches both, which is faster than the processor's own gather instruction.
    """
    pair = types.UniTuple(_lanes, 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        two = ir.VectorType(_DOUBLE, 2).as_pointer()
        loaded = [
            builder.load(builder.bitcast(builder.gep(row, [arguments[3]]), two), align=8)
            for row in _row_addresses(context, builder, signature, arguments, _DOUBLE)
        ]
        halves = _join(builder, loaded[::2]), _join(builder, loaded[1::2])
        return context.make_tuple(builder, pair, _interleave(builder, *halves))

    return pair(table, rows, types.intp, types.intp), generate


@intrinsic
def scatter(_: Any, table: Any, rows: Any, index: Any, values: Any) -> Any:
    """Add 2, 4 or 8 values to each lane's row: one update a lane, in order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        given = zip(cgutils.unpack_tuple(builder, arguments[3]), values, strict=True)
        columns = [_broadcast(context, builder, *column) for column in given]
        pairs = [_interleave(builder, *columns[j : j + 2]) for j in range(0, len(columns), 2)]
        whole_row = ir.VectorType(_DOUBLE, len(columns))
        addresses = list(_row_addresses(context, builder, signature, arguments, whole_row))
        for lane, address in enumerate(addresses):
            order = [lane // 2 * 2, lane // 2 * 2 + 1]
            row = _join(
                builder, [_shuffle(builder, p[lane % 2], p[lane % 2], order) for p in pairs]
            )
            builder.store(builder.fadd(builder.load(address, align=8), row), address, align=8)

    return types.void(table, rows, types.intp, values), generate
