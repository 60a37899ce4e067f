"""The numbers, arrays and loops of a traced function, which works on eight particles at once.

Nothing here computes a value. Each operation writes LLVM vector instructions into the kernel that
is being compiled, as `tracing` explains, and so can be used only within a traced function.

`Lanes` is a float for each of eight particles, `Integer` is one integer that they share, and
`Array` is memory. `loop`, `when` and `where_less` stand for `for`, `if` and `numpy.where`.

Each lane is computed alone and no arithmetic is reordered, so a particle's result does not depend
on its neighbours. Arrays must be contiguous, and indices are not checked.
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

# The LLVM instruction builder of the kernel that is being compiled.
BUILDER: ContextVar[Any] = ContextVar("builder")

# Adding this to a float under 2^51 rounds it to an integer, and leaves that in the low bits of the
# sum. It replaces a conversion to 64-bit integers, for which AVX2 has no vector instruction.
ROUNDER = 1.5 * 2**52

_FLOAT64 = ir.DoubleType()
_INT64 = ir.IntType(64)
_INT32 = ir.IntType(32)
_FLOATS = ir.VectorType(_FLOAT64, LANES)
_INTEGERS = ir.VectorType(_INT64, LANES)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023

# The series of 2^x for |x| <= 1/2, and that of log2(m) in odd powers of (m - 1) / (m + 1).
_EXP2_SERIES = Chebyshev.interpolate(np.exp2, 8, [-0.5, 0.5]).convert(kind=Polynomial).coef
_LOG2_SERIES = 2 / np.arange(1, 15, 2) / math.log(2)


def _call(name: str, returns: Any, *arguments: Any) -> Any:
    """Call the LLVM intrinsic of this name, whose result has the type `returns`."""
    builder = BUILDER.get()
    signature = ir.FunctionType(returns, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _shuffle(first: Any, second: Any, order: Sequence[int]) -> Any:
    """Return the elements at these places in two LLVM vectors, which are counted end to end."""
    mask = ir.VectorType(_INT32, len(order))(list(order))
    return BUILDER.get().shuffle_vector(first, second, mask)


def splat(scalar: Any) -> "Lanes":
    """Return an LLVM float in every lane. Formulas use `broadcast` instead."""
    vector = BUILDER.get().insert_element(_FLOATS(None), scalar, _INT32(0))
    return Lanes(_shuffle(vector, vector, [0] * LANES))


class Integer:
    """One 64-bit integer that all lanes share: an index, a count or a flag.

    Its value is not known until the kernel runs, so Python's `if` cannot test it. Use `when`.
    """

    def __init__(self, value: Any) -> None:
        self.ir = _INT64(value) if isinstance(value, int) else value

    def __add__(self, other: "Index") -> "Integer":
        return Integer(BUILDER.get().add(self.ir, _llvm_integer(other)))

    def __mul__(self, other: "Index") -> "Integer":
        return Integer(BUILDER.get().mul(self.ir, _llvm_integer(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def compare(self, relation: str, other: "Index") -> "Integer":
        """Return 1 if a relation such as "==" or "<" holds with `other`, and 0 if it does not."""
        builder = BUILDER.get()
        holds = builder.icmp_signed(relation, self.ir, _llvm_integer(other))
        return Integer(builder.zext(holds, _INT64))

    def __bool__(self) -> bool:
        raise TypeError("an Integer has no value while tracing; use `when` in place of `if`")


Index = Integer | int


def _llvm_integer(index: Index) -> Any:
    return index.ir if isinstance(index, Integer) else _INT64(index)


def _operator(instruction: str, reflected: bool = False) -> Callable[["Lanes", "Number"], "Lanes"]:
    """Return the method of `Lanes` for an LLVM instruction. If `reflected`, self comes second."""

    def apply(self: "Lanes", other: "Number") -> "Lanes":
        a, b = (broadcast(other), self) if reflected else (self, broadcast(other))
        # "contract" allows fused multiply-adds, and no other change to the arithmetic.
        return Lanes(getattr(BUILDER.get(), instruction)(a.ir, b.ir, flags=["contract"]))

    return apply


class Lanes:
    """Eight floats, one for each particle: an AVX-512 register, two of AVX2 or four of NEON.

    It supports +, -, *, / and `abs`, with other `Lanes`, an `Integer` or a Python number.
    """

    def __init__(self, vector: Any) -> None:
        self.ir = vector

    __add__ = _operator("fadd")
    __sub__ = _operator("fsub")
    __rsub__ = _operator("fsub", reflected=True)
    __mul__ = _operator("fmul")
    __rmul__ = _operator("fmul")
    __truediv__ = _operator("fdiv")
    __rtruediv__ = _operator("fdiv", reflected=True)

    def __radd__(self, other: "Number") -> "Lanes":
        # Python's `sum` starts from 0, which needs no instruction.
        return self if other == 0 else self + other

    def __abs__(self) -> "Lanes":
        return Lanes(_call(f"llvm.fabs.v{LANES}f64", _FLOATS, self.ir))


Number = Lanes | Integer | float


def broadcast(value: Number) -> Lanes:
    """Return a number as a float in every lane. `Lanes` are returned as they are."""
    if isinstance(value, Integer):
        return splat(BUILDER.get().sitofp(value.ir, _FLOAT64))
    return value if isinstance(value, Lanes) else Lanes(_FLOATS([float(value)] * LANES))


def lane_indices(start: Integer) -> Lanes:
    """Return start, start + 1, ..., start + 7."""
    return Lanes(_FLOATS([*map(float, range(LANES))])) + start


def floor(value: Lanes) -> Lanes:
    """Return each lane rounded down."""
    return Lanes(_call(f"llvm.floor.v{LANES}f64", _FLOATS, value.ir))


def rint(value: Lanes) -> Lanes:
    """Return each lane rounded to the nearest integer, with ties going to the even one."""
    return Lanes(_call(f"llvm.rint.v{LANES}f64", _FLOATS, value.ir))


def sqrt(value: Lanes) -> Lanes:
    """Return the square root of each lane."""
    return Lanes(_call(f"llvm.sqrt.v{LANES}f64", _FLOATS, value.ir))


def where_less(a: Number, b: Number, then: Number, otherwise: Number) -> Lanes:
    """Return `then` in the lanes where a < b, and `otherwise` in the rest, or if either is NaN."""
    less = BUILDER.get().fcmp_ordered("<", broadcast(a).ir, broadcast(b).ir)
    return Lanes(BUILDER.get().select(less, broadcast(then).ir, broadcast(otherwise).ir))


def minimum(a: Lanes, b: Number) -> Lanes:
    """Return the smaller number in each lane. Where a is NaN, the result is b."""
    return where_less(a, b, a, b)


def maximum(a: Lanes, b: Number) -> Lanes:
    """Return the larger number in each lane. Where a is NaN, the result is b."""
    return where_less(b, a, a, b)


def sign(value: Lanes) -> Lanes:
    """Return 1 or -1 in each lane. A zero counts by its sign bit, and does not give 0."""
    return Lanes(_call(f"llvm.copysign.v{LANES}f64", _FLOATS, broadcast(1).ir, value.ir))


def exp2(value: Lanes) -> Lanes:
    """Return 2^value, with a relative error of 2e-12, for values from -1000 to 1000."""
    builder = BUILDER.get()
    whole = rint(value)
    series = _polynomial(_EXP2_SERIES, value - whole)
    # 2^whole is made by moving the integer into the exponent bits of a float.
    exponent = builder.bitcast((whole + (ROUNDER + _EXPONENT_BIAS)).ir, _INTEGERS)
    power = builder.shl(exponent, _INTEGERS([_MANTISSA_BITS] * LANES))
    return series * Lanes(builder.bitcast(power, _FLOATS))


def log2(value: Lanes) -> Lanes:
    """Return the logarithm to base 2, to within 1e-12, of a positive float that is normalised."""
    builder = BUILDER.get()
    bits = builder.bitcast(value.ir, _INTEGERS)
    one = builder.bitcast(broadcast(1).ir, _INTEGERS)
    root_half = builder.bitcast(broadcast(0.5**0.5).ir, _INTEGERS)
    shift = _INTEGERS([_MANTISSA_BITS] * LANES)
    # The value is split into m 2^e, with m within a factor of sqrt(2) of 1.
    exponent = builder.lshr(builder.add(bits, builder.sub(one, root_half)), shift)
    scale = builder.sub(builder.shl(exponent, shift), one)
    m = Lanes(builder.bitcast(builder.sub(bits, scale), _FLOATS))
    biased = builder.or_(exponent, builder.bitcast(broadcast(ROUNDER).ir, _INTEGERS))
    z = (m - 1) / (m + 1)
    e = Lanes(builder.bitcast(biased, _FLOATS)) - (ROUNDER + _EXPONENT_BIAS)
    return e + z * _polynomial(_LOG2_SERIES, z * z)


def _polynomial(coefficients: np.ndarray, x: Lanes) -> Lanes:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    total = broadcast(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def dot(first: Sequence[Number], second: Sequence[Number]) -> Lanes:
    """Return the dot product of two vectors. If one is longer, its extra terms are ignored."""
    products = (broadcast(a) * b for a, b in zip(first, second, strict=False))
    return functools.reduce(Lanes.__add__, products)


def _to_integers(value: Number) -> Any:
    """Return the LLVM vector of the nearest 64-bit integers, which must be under 2^51."""
    builder = BUILDER.get()
    rounder = broadcast(ROUNDER)
    bits = (builder.bitcast(each.ir, _INTEGERS) for each in (rounder + value, rounder))
    return builder.sub(*bits)


def loop(start: Index, stop: Index, step: int = 1) -> Iterator[Integer]:
    """Yield the index of a loop in the compiled code, which counts as `range` does.

    Python runs the body only once, to record it. So a Python variable cannot carry a value from
    one iteration to the next: use a `RunningSum` or an `Array`. The body must not `break`.
    """
    bounds = map(_llvm_integer, (start, stop, step))
    with cgutils.for_range_slice(BUILDER.get(), *bounds) as (index, _):
        yield Integer(index)


def tile_loop() -> Iterator[Integer]:
    """Loop over a tile eight particles at a time, and yield the index of the first of them."""
    return loop(0, TILE, LANES)


def when(flag: Integer, likely: bool | None = None) -> Any:
    """Return a context manager whose body the kernel runs only if the flag is not zero.

    `likely` tells the compiler which outcome to expect.
    """
    return BUILDER.get().if_then(BUILDER.get().icmp_signed("!=", flag.ir, _INT64(0)), likely)


class RunningSum:
    """A sum in each lane, which keeps its value from one iteration of a `loop` to the next."""

    def __init__(self, start: Number = 0.0) -> None:
        self._slot = cgutils.alloca_once(BUILDER.get(), _FLOATS)
        BUILDER.get().store(broadcast(start).ir, self._slot)

    @property
    def value(self) -> Lanes:
        """The sum so far."""
        return Lanes(BUILDER.get().load(self._slot))

    def add(self, term: Number) -> None:
        """Add a term to the sum in each lane."""
        BUILDER.get().store((self.value + term).ir, self._slot)


class Array:
    """A contiguous array of 64-bit numbers.

    Indices are flat, whatever the shape. `array[i]` reads or writes the eight numbers from i on.
    An array of integers can only be written or added to. It rounds the floats that it is given,
    which must be under 2^51.
    """

    def __init__(self, pointer: Any, shape: Sequence[Integer], integers: bool) -> None:
        self.shape = shape
        self._pointer = pointer
        self._integers = integers
        self._element = _INT64 if integers else _FLOAT64

    def _address(self, index: Index, count: int = 1) -> Any:
        """Return a pointer to the vector of `count` numbers that starts at this index."""
        address = BUILDER.get().gep(self._pointer, [_llvm_integer(index)])
        pointee = ir.VectorType(self._element, count) if count > 1 else self._element
        return BUILDER.get().bitcast(address, pointee.as_pointer())

    def _as_elements(self, value: Number) -> Any:
        return _to_integers(value) if self._integers else broadcast(value).ir

    def __getitem__(self, index: Index) -> Lanes:
        return Lanes(BUILDER.get().load(self._address(index, LANES), align=8))

    def __setitem__(self, index: Index, value: Number) -> None:
        BUILDER.get().store(self._as_elements(value), self._address(index, LANES), align=8)

    def starting_at(self, index: Index) -> "Array":
        """Return the view that starts at this flat index, like numpy's `array.ravel()[index:]`."""
        return Array(self._address(index), self.shape, self._integers)

    def subarray(self, index: Index) -> "Array":
        """Return the view at this index of the first dimension, like numpy's `array[index]`."""
        start = index * math.prod(self.shape[1:])  # type: ignore[arg-type]
        return Array(self._address(start), self.shape[1:], self._integers)

    def scalar(self, index: Index) -> Lanes:
        """Return the single float at this flat index, in every lane."""
        return splat(BUILDER.get().load(self._address(index)))

    def load_indices(self, index: Index) -> list[Integer]:
        """Return eight separate indices, for `gather` or `scatter_add`.

        Each must be under 2^32, and have been stored as a float with `ROUNDER` added.
        """
        builder = BUILDER.get()
        floats = [builder.load(self._address(index + lane)) for lane in range(LANES)]
        low_bits = _INT64(2**32 - 1)
        return [Integer(builder.and_(builder.bitcast(each, _INT64), low_bits)) for each in floats]

    def prefetch(self, index: Index) -> None:
        """Start to fetch the cache line at this index from memory, without waiting for it."""
        address = BUILDER.get().bitcast(self._address(index), ir.IntType(8).as_pointer())
        for_reading, keep_cached, is_data = _INT32(0), _INT32(3), _INT32(1)
        _call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_cached, is_data)

    def gather(self, rows: Sequence[Integer], count: int) -> list[Lanes]:
        """Read a row of a table for each lane, and return its first `count` columns.

        `rows` has the flat index at which each lane's row starts. Rows are loaded four or two
        numbers at a time and then transposed, which is faster than the processor's own gather
        instruction. So if `count` is odd, one more number is read.
        """
        columns: list[Any] = []
        while count - len(columns) > 2:
            start = self.starting_at(len(columns))
            fours = [BUILDER.get().load(start._address(row, 4), align=8) for row in rows]
            # The rows of lanes 0 and 4 share a vector, as do those of lanes 1 and 5, and so on.
            both = [_fence(_join([a, b])) for a, b in zip(fours[:4], fours[4:], strict=True)]
            low, high = _interleave(*both[:2]), _interleave(*both[2:])
            for half in 0, 2:
                order = [half + j for j in (0, 1, 8, 9, 4, 5, 12, 13)]
                columns += [_shuffle(a, b, order) for a, b in zip(low, high, strict=True)]
        for column in range(len(columns), count, 2):
            start = self.starting_at(column)
            pairs = [BUILDER.get().load(start._address(row, 2), align=8) for row in rows]
            columns += _interleave(_join(pairs[::2]), _join(pairs[1::2]))
        return [Lanes(column) for column in columns[:count]]

    def scatter_add(self, rows: Sequence[Integer], values: Sequence[Number]) -> None:
        """Add each lane's values to its row of a table, one value to each column.

        `rows` has the flat index at which each lane's row starts. The lanes take turns, so they
        may share a row. Each adds four or two columns at a time, so an odd count is padded with 0.
        """
        builder = BUILDER.get()
        add = builder.add if self._integers else builder.fadd
        if len(values) % 2:
            values = [*values, 0.0]
        columns = [self._as_elements(value) for value in values]
        for first in range(0, len(columns), 4):
            four = columns[first : first + 4]
            start = self.starting_at(first)
            pairs = [_interleave(*four[j : j + 2]) for j in range(0, len(four), 2)]
            pairs = [[_fence(each) for each in pair] for pair in pairs]
            for lane, row in enumerate(rows):
                order = [lane // 2 * 2, lane // 2 * 2 + 1]
                address = start._address(row, len(four))
                terms = _join([_shuffle(pair[lane % 2], pair[lane % 2], order) for pair in pairs])
                builder.store(add(builder.load(address, align=8), terms), address, align=8)


def _fence(vector: Any) -> Any:
    """Return the vector, and keep LLVM from turning the shuffles around it into many small ones."""
    builder = BUILDER.get()
    floats = _call(f"llvm.arithmetic.fence.v{LANES}f64", _FLOATS, builder.bitcast(vector, _FLOATS))
    return builder.bitcast(floats, vector.type)


def _join(pieces: list[Any]) -> Any:
    """Concatenate LLVM vectors of equal length. Their number must be a power of two."""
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
