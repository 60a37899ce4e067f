"""Numbers that stand for eight particles at once, so that kernels read as formulas.

A function under `@traced` is run once, by Python, while numba compiles its caller. What it does to
its arguments is not computed but recorded, as LLVM's vector instructions. So its lists, loops and
ifs cost nothing later, and it can be written for any number of axes. A loop or a choice that must
wait for the data is made with `steps` or `when`.

Each lane is computed alone and nothing is reordered, so a particle's result does not depend on its
neighbours. Arrays must be contiguous, and indices are not checked.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

from sgmpi.particles.kernels import LANES, TILE

BUILDER: ContextVar[Any] = ContextVar("builder")  # of the function that is being traced
_DOUBLE, _INT, _SHORT = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(_DOUBLE, LANES), ir.VectorType(_INT, LANES)
# Added to a number under 2^51, this rounds it to a whole one, and leaves that in the low bits.
ROUNDER = 1.5 * 2**52
_EXP2 = Chebyshev.interpolate(np.exp2, 8, [-0.5, 0.5]).convert(kind=Polynomial).coef
_LOG2 = 2 / np.arange(1, 15, 2) / math.log(2)  # in odd powers of (m - 1) / (m + 1)


def _call(name: str, returns: Any, *arguments: Any) -> Any:
    builder, kind = BUILDER.get(), ir.FunctionType(returns, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _shuffle(first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.VectorType(_SHORT, len(order))(list(order))
    return BUILDER.get().shuffle_vector(first, second, mask)


def splat(scalar: Any) -> "Lanes":
    vector = BUILDER.get().insert_element(_FLOATS(None), scalar, _SHORT(0))
    return Lanes(_shuffle(vector, vector, [0] * LANES))


class Whole:
    """An index, a count or a flag: one whole number for all lanes."""

    def __init__(self, value: Any) -> None:
        self.ir = _INT(value) if isinstance(value, int) else value

    def __add__(self, other: "Index") -> "Whole":
        return Whole(BUILDER.get().add(self.ir, _whole(other)))

    def __mul__(self, other: "Index") -> "Whole":
        return Whole(BUILDER.get().mul(self.ir, _whole(other)))

    __radd__, __rmul__ = __add__, __mul__

    def compared(self, how: str, other: "Index") -> "Whole":
        """A flag for `when`. `how` is such as "==" or "<"."""
        builder = BUILDER.get()
        return Whole(builder.zext(builder.icmp_signed(how, self.ir, _whole(other)), _INT))

    def __bool__(self) -> bool:
        raise TypeError("this is not known while tracing; use `when`")


Index = Whole | int


def _whole(index: Index) -> Any:
    return index.ir if isinstance(index, Whole) else _INT(index)


def _operator(instruction: str, swap: bool = False) -> Callable[["Lanes", "Number"], "Lanes"]:
    def apply(self: "Lanes", other: "Number") -> "Lanes":
        a, b = (spread(other), self) if swap else (self, spread(other))
        # "contract" allows fused multiply-adds, and no other liberty.
        return Lanes(getattr(BUILDER.get(), instruction)(a.ir, b.ir, flags=["contract"]))

    return apply


class Lanes:
    """Eight floats: one AVX-512 register, two of AVX2 or four of NEON."""

    def __init__(self, vector: Any) -> None:
        self.ir = vector

    __add__, __sub__, __rsub__ = _operator("fadd"), _operator("fsub"), _operator("fsub", True)
    __mul__, __rmul__ = _operator("fmul"), _operator("fmul")
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", True)

    def __radd__(self, other: "Number") -> "Lanes":
        return self if other == 0 else self + other  # as `sum` begins

    def __abs__(self) -> "Lanes":
        return Lanes(_call(f"llvm.fabs.v{LANES}f64", _FLOATS, self.ir))


Number = Lanes | Whole | float


def spread(value: Number) -> Lanes:
    """One number in every lane."""
    if isinstance(value, Whole):
        return splat(BUILDER.get().sitofp(value.ir, _DOUBLE))
    return value if isinstance(value, Lanes) else Lanes(_FLOATS([float(value)] * LANES))


def counting(start: Whole) -> Lanes:
    """From this number up, lane by lane."""
    return Lanes(_FLOATS([*map(float, range(LANES))])) + start


def floor(value: Lanes) -> Lanes:
    return Lanes(_call(f"llvm.floor.v{LANES}f64", _FLOATS, value.ir))


def nearest(value: Lanes) -> Lanes:
    return Lanes(_call(f"llvm.rint.v{LANES}f64", _FLOATS, value.ir))


def sqrt(value: Lanes) -> Lanes:
    return Lanes(_call(f"llvm.sqrt.v{LANES}f64", _FLOATS, value.ir))


def where_less(a: Number, b: Number, then: Number, otherwise: Number) -> Lanes:
    """`then` in the lanes where a < b, and `otherwise` in the rest and where either is NaN."""
    less = BUILDER.get().fcmp_ordered("<", spread(a).ir, spread(b).ir)
    return Lanes(BUILDER.get().select(less, spread(then).ir, spread(otherwise).ir))


def minimum(a: Lanes, b: Number) -> Lanes:
    """It is b where a is NaN."""
    return where_less(a, b, a, b)


def maximum(a: Lanes, b: Number) -> Lanes:
    return where_less(b, a, a, b)


def sign(value: Lanes) -> Lanes:
    """1 or -1, even for zero."""
    return Lanes(_call(f"llvm.copysign.v{LANES}f64", _FLOATS, spread(1).ir, value.ir))


def exp2(value: Lanes) -> Lanes:
    """Good to 2e-12, from -1000 to 1000."""
    builder, whole = BUILDER.get(), nearest(value)
    series = _series(_EXP2, value - whole)
    exponent = builder.bitcast((whole + (ROUNDER + 1023)).ir, _INTEGERS)
    return series * Lanes(builder.bitcast(builder.shl(exponent, _INTEGERS([52] * LANES)), _FLOATS))


def log2(value: Lanes) -> Lanes:
    """Good to 1e-12, for a positive number that is not subnormal."""
    builder, below_one = BUILDER.get(), (spread(end).ir for end in (1, 0.5**0.5))
    bits, one, least = (builder.bitcast(each, _INTEGERS) for each in (value.ir, *below_one))
    # The value is m 2^e, with m within a factor of sqrt(2) of 1.
    exponent = builder.lshr(builder.add(bits, builder.sub(one, least)), _INTEGERS([52] * LANES))
    scale = builder.sub(builder.shl(exponent, _INTEGERS([52] * LANES)), one)
    m = Lanes(builder.bitcast(builder.sub(bits, scale), _FLOATS))
    biased = builder.or_(exponent, builder.bitcast(spread(ROUNDER).ir, _INTEGERS))
    z = (m - 1) / (m + 1)
    return Lanes(builder.bitcast(biased, _FLOATS)) - (ROUNDER + 1023) + z * _series(_LOG2, z * z)


def _series(coefficients: np.ndarray, x: Lanes) -> Lanes:
    total = spread(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def dot(first: Sequence[Number], second: Sequence[Number]) -> Lanes:
    """As far as both go."""
    products = (spread(a) * b for a, b in zip(first, second, strict=False))
    return functools.reduce(Lanes.__add__, products)


def _rounded(value: Number) -> Any:
    builder, rounder = BUILDER.get(), spread(ROUNDER)
    bits = (builder.bitcast(each.ir, _INTEGERS) for each in (rounder + value, rounder))
    return builder.sub(*bits)


def steps(start: Index, stop: Index, step: int = 1) -> Iterator[Whole]:
    """A loop whose body is traced once. It can hand on only what it stores, or a `Sum`."""
    with cgutils.for_range_slice(BUILDER.get(), *map(_whole, (start, stop, step))) as (index, _):
        yield Whole(index)


def vectors() -> Iterator[Whole]:
    """Through a tile."""
    return steps(0, TILE, LANES)


def when(flag: Whole, likely: bool | None = None) -> Any:
    """Around what is to be done only if the flag is not zero."""
    return BUILDER.get().if_then(BUILDER.get().icmp_signed("!=", flag.ir, _INT(0)), likely)


class Sum:
    """Over the turns of a loop, lane by lane."""

    def __init__(self, start: Number = 0.0) -> None:
        self._slot = cgutils.alloca_once(BUILDER.get(), _FLOATS)
        BUILDER.get().store(spread(start).ir, self._slot)

    @property
    def value(self) -> Lanes:
        return Lanes(BUILDER.get().load(self._slot))

    def add(self, term: Number) -> None:
        BUILDER.get().store((self.value + term).ir, self._slot)


class Array:
    """An index counts numbers from its start, and reads or writes the eight from there on.

    An array of integers rounds what it is given, which must be under 2^51.
    """

    def __init__(self, pointer: Any, shape: Sequence[Whole], integers: bool) -> None:
        self._pointer, self.shape, self._integers = pointer, shape, integers
        self._kind = _INT if integers else _DOUBLE

    def _address(self, index: Index, count: int = 1) -> Any:
        address = BUILDER.get().gep(self._pointer, [_whole(index)])
        kind = ir.VectorType(self._kind, count) if count > 1 else self._kind
        return BUILDER.get().bitcast(address, kind.as_pointer())

    def _vector(self, value: Number) -> Any:
        return _rounded(value) if self._integers else spread(value).ir

    def __getitem__(self, index: Index) -> Lanes:
        return Lanes(BUILDER.get().load(self._address(index, LANES), align=8))

    def __setitem__(self, index: Index, value: Number) -> None:
        BUILDER.get().store(self._vector(value), self._address(index, LANES), align=8)

    def after(self, index: Index) -> "Array":
        return Array(self._address(index), self.shape, self._integers)

    def part(self, index: Index) -> "Array":
        """Along the first dimension."""
        start = index * math.prod(self.shape[1:])  # type: ignore[arg-type]
        return Array(self._address(start), self.shape[1:], self._integers)

    def one(self, index: Index) -> Lanes:
        """A single float, in every lane."""
        return splat(BUILDER.get().load(self._address(index)))

    def indices(self, index: Index) -> list[Whole]:
        """Eight whole numbers under 2^32, each by itself. They were stored plus `ROUNDER`."""
        builder = BUILDER.get()
        floats = [builder.load(self._address(index + lane)) for lane in range(LANES)]
        return [Whole(builder.and_(builder.bitcast(f, _INT), _INT(2**32 - 1))) for f in floats]

    def prefetch(self, index: Index) -> None:
        """Start fetching a cache line from memory."""
        address = BUILDER.get().bitcast(self._address(index), ir.IntType(8).as_pointer())
        _call("llvm.prefetch.p0", ir.VoidType(), address, _SHORT(0), _SHORT(3), _SHORT(1))

    def gather(self, rows: Sequence[Whole], count: int) -> list[Lanes]:
        """So many numbers from where each lane's row starts.

        One load fetches four or two, which is faster than the processor's own gather instruction.
        """
        columns: list[Any] = []
        while count - len(columns) > 2:
            start = self.after(len(columns))
            fours = [BUILDER.get().load(start._address(row, 4), align=8) for row in rows]
            # Lanes 0 and 4, 1 and 5, and so on.
            both = [_fence(_join([a, b])) for a, b in zip(fours[:4], fours[4:], strict=True)]
            low, high = _interleave(*both[:2]), _interleave(*both[2:])
            for half in 0, 2:
                order = [half + j for j in (0, 1, 8, 9, 4, 5, 12, 13)]
                columns += [_shuffle(a, b, order) for a, b in zip(low, high, strict=True)]
        for column in range(len(columns), count, 2):
            start = self.after(column)
            pairs = [BUILDER.get().load(start._address(row, 2), align=8) for row in rows]
            columns += _interleave(_join(pairs[::2]), _join(pairs[1::2]))
        return [Lanes(column) for column in columns[:count]]

    def scatter(self, rows: Sequence[Whole], values: Sequence[Number]) -> None:
        """Add to the numbers where each lane's row starts: lane by lane, and four at a time."""
        builder = BUILDER.get()
        columns = [self._vector(value) for value in [*values, *[0.0] * (len(values) % 2)]]
        for first in range(0, len(columns), 4):
            four, start = columns[first : first + 4], self.after(first)
            pairs = [_interleave(*four[j : j + 2]) for j in range(0, len(four), 2)]
            pairs = [[_fence(each) for each in pair] for pair in pairs]
            for lane, row in enumerate(rows):
                order, address = [lane // 2 * 2, lane // 2 * 2 + 1], start._address(row, len(four))
                terms = _join([_shuffle(pair[lane % 2], pair[lane % 2], order) for pair in pairs])
                add = builder.add if self._integers else builder.fadd
                builder.store(add(builder.load(address, align=8), terms), address, align=8)


def _fence(vector: Any) -> Any:
    """It keeps LLVM from merging the shuffles on either side into many more small ones."""
    builder = BUILDER.get()
    floats = _call(f"llvm.arithmetic.fence.v{LANES}f64", _FLOATS, builder.bitcast(vector, _FLOATS))
    return builder.bitcast(floats, vector.type)


def _join(pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        order = range(2 * pieces[0].type.count)
        pieces = [_shuffle(a, b, order) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
    return pieces[0]


def _interleave(first: Any, second: Any) -> list[Any]:
    """Transpose each 2 x 2 square of two vectors, which every processor does cheaply."""
    return [
        _shuffle(first, second, [i // 2 * 2 + odd + i % 2 * LANES for i in range(LANES)])
        for odd in (0, 1)
    ]
