"""The arguments of a kernel, packed into the flat record of 64-bit words that its code reads.

An array is its address and then its shape. A number is one word, a tuple is its entries in turn,
and a `KernelSpec` takes no room. `compiler` generates the code that unpacks them again.
"""

import ctypes
import struct
from typing import Any, TypeVar, cast

import numpy as np

from sgmpi.particles.kernels import KernelSpec

Value = TypeVar("Value")
# Each type of number has a name in a signature, and the layout of its word.
_NUMBERS: dict[type, tuple[str, struct.Struct]] = {
    **dict.fromkeys([bool, np.bool_], ("=bool", struct.Struct("?7x"))),
    **dict.fromkeys([int, np.int64], ("=int", struct.Struct("q"))),
    **dict.fromkeys([float, np.float64], ("=float", struct.Struct("d"))),
    np.uint64: ("=unsigned", struct.Struct("Q")),
}
_ARRAYS = [struct.Struct(f"Q{dimensions}q") for dimensions in range(8)]


class Packed:
    """A value that is ready to be passed to kernels.

    Packing takes about a microsecond for each array. So a caller that passes the same large tuple
    at every step packs it once, and passes this in its place. Its arrays may change their contents.

    Attributes
    ----------
    value
        The value itself. Holding it keeps its arrays alive.
    signature
        A text that is the same for all values that the same compiled code can take.
    words
        The record.
    """

    __slots__ = "signature", "value", "words"

    def __init__(self, value: Any) -> None:
        self.value = value
        self.signature, self.words = pack((value,))


def pack(values: tuple[Any, ...]) -> tuple[str, bytes]:
    """Return the signature and the record of some values, as `Packed` describes them."""
    names: list[str] = []
    words: list[bytes] = []
    _pack(values, names, words)
    return " ".join(names), b"".join(words)


def packed(value: Value) -> Value:
    """Return a `Packed` value, which type checkers take for the value, as kernels do."""
    return cast(Value, Packed(value))


def _address(array: np.ndarray) -> int:
    try:  # This is several times as quick as numpy's own way.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # The array is empty, or may only be read.
        return array.ctypes.data


def _pack(values: tuple[Any, ...], names: list[str], words: list[bytes]) -> None:
    """Add each value's name to those of a signature, and its words to those of a record."""
    for value in values:
        kind = type(value)
        if kind is Packed:
            names.append(value.signature)
            words.append(value.words)
        elif kind in _NUMBERS:
            name, word = _NUMBERS[kind]
            names.append(name)
            words.append(word.pack(value))
        elif kind is np.ndarray:
            if not value.flags.c_contiguous:
                raise TypeError("a kernel takes only contiguous arrays")
            names.append(value.dtype.char * value.ndim)
            words.append(_ARRAYS[value.ndim].pack(_address(value), *value.shape))
        elif isinstance(value, tuple):
            names.append(kind.__name__)
            _pack(value, names, words)
            names.append(")")
        elif kind is KernelSpec:
            names.append(repr(value))
        else:
            raise TypeError(f"a kernel cannot take a {kind.__name__}")
