"""A result's groups as xarray Datasets.

A large dataset stays in the file, and only the part that is selected is ever read. It still behaves
as an array in memory does: it can be indexed, changed, copied and pickled.
"""

import copy
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.core import indexing

from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.names import folder_of
from sgmpi.output.storage import hdf5

Index = int | slice | np.ndarray  # along one axis
_SMALL_BYTES = 2**22  # A dataset up to this size is read at once.
_MOST_READS = 1024  # Beyond this number, one large read is quicker than many small ones.


class _Span(NamedTuple):
    """The part of a selection along one axis that a single read supplies."""

    source: slice  # the indices to read from the file
    target: slice  # where they go in the selection
    kept: np.ndarray | None = None  # which of them are wanted, if not all


def _spans(index: Index, size: int, most: float) -> list[_Span]:
    """Split an index along an axis of length `size` into spans, or return none if it is empty.

    A list gives one span for each run of consecutive indices. If that would make more than `most`
    spans, it gives one span that encloses them all.
    """
    if isinstance(index, slice):
        rows = range(size)[index]
        return [_Span(slice(rows.start, rows.stop, rows.step), slice(0, len(rows)))] if rows else []
    wanted = np.atleast_1d(index)
    if wanted.size == 0:
        return []
    if wanted.min() < -size or wanted.max() >= size:
        raise IndexError(f"index {index} is out of bounds for an axis of size {size}")
    wanted = wanted % size
    edges = [0, *(np.flatnonzero(np.diff(wanted) != 1) + 1), len(wanted)]
    if len(edges) - 1 > most:
        enclosing = slice(wanted.min(), wanted.max() + 1)
        return [_Span(enclosing, slice(0, len(wanted)), kept=wanted - wanted.min())]
    return [
        _Span(slice(wanted[start], wanted[stop - 1] + 1), slice(start, stop))
        for start, stop in itertools.pairwise(edges)
    ]


def _plain(key: Any, shape: tuple[int, ...]) -> Any:
    """Return one of xarray's keys, with 0:0 for each empty slice.

    Given an empty slice with a negative step, xarray's lazy arrays fail or select everything.
    """
    indices = (
        slice(0, 0) if isinstance(index, slice) and not range(size)[index] else index
        for index, size in zip(key.tuple, shape, strict=True)
    )
    return type(key)(tuple(indices))


class _OnDisk(xr.backends.BackendArray):
    """One dataset of a result file. Its `shape` leaves out times that the run had not reached."""

    def __init__(self, file: ResultFile, path: str, shape: tuple[int, ...]) -> None:
        self._file = file
        self._path = path
        self.shape = shape
        self.dtype = np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            _plain(key, self.shape), self.shape, indexing.IndexingSupport.OUTER, self._read
        )

    def _read(self, key: tuple[Index, ...]) -> np.ndarray:
        """Read a selection in which each index acts on its own axis, and slices step forwards."""
        by_axis: list[list[_Span]] = []
        for index, size in zip(key, self.shape, strict=True):
            # The outermost list is always split, since its gaps hold the most data.
            reads = max(math.prod(map(len, by_axis)), 1)
            most = math.inf if reads == 1 else max(_MOST_READS / reads, 1)
            by_axis.append(_spans(index, size, most))
        values = np.empty([spans[-1].target.stop if spans else 0 for spans in by_axis])
        with self._file.stream() as stream, hdf5.h5py().File(stream, "r") as file:
            dataset = file[self._path]
            for spans in itertools.product(*by_axis):
                block = dataset[tuple(span.source for span in spans)]
                for axis, span in enumerate(spans):
                    if span.kept is not None:
                        block = block.take(span.kept, axis)
                if block.shape == values.shape:
                    values = block  # One read gave everything, and a copy would double the memory.
                else:
                    values[tuple(span.target for span in spans)] = block
        single = [axis for axis, index in enumerate(key) if isinstance(index, int | np.integer)]
        return values.squeeze(tuple(single))

    def __deepcopy__(self, _: object) -> "_OnDisk":
        return self  # It never changes, and to copy its file would be to read all of it.


class _CopyOnWrite(indexing.CopyOnWriteArray):
    """A selection from a dataset, which is read into memory when it is first changed."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_plain(key, self.shape))

    def _oindex_get(self, key: Any) -> Any:
        return super()._oindex_get(_plain(key, self.shape))

    def _vindex_get(self, key: Any) -> Any:
        return super()._vindex_get(_plain(key, self.shape))

    def transpose(self, order: Any) -> Any:
        # xarray's own method drops the wrappers, which leaves an array that cannot be changed.
        return indexing.MemoryCachedArray(type(self)(self.array.transpose(order)))

    def __deepcopy__(self, memo: dict[int, Any]) -> "_CopyOnWrite":
        # xarray's own method shares the values, even after they have been read and changed.
        return type(self)(copy.deepcopy(self.array, memo))

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the selected values alone, and not the whole file.
        return indexing.as_indexable, (np.asarray(self.get_duck_array()),)


def _lazy_variable(file: ResultFile, path: str, like: xr.DataArray) -> xr.Variable:
    """Return the dataset at `path` in the file, unread, with the dimensions and shape of `like`."""
    unread: Any = indexing.LazilyIndexedArray(_OnDisk(file, path, like.shape))
    return xr.Variable(like.dims, indexing.MemoryCachedArray(_CopyOnWrite(unread)))


def open_group(file: ResultFile, group: str, inputs: list[str]) -> xr.Dataset:
    """Return a group of the file, such as "profiles", as far as the run had reached.

    `inputs` are the names of the uncertain inputs, which label the dimension "input". Each species'
    datasets and velocity coordinate carry its name, as in "ion/density" and "ion/v".
    """
    if group not in file.datasets:
        raise InputError(f"{file.path}: this run kept no {group}")
    data = _open(file, group, group, inputs)
    for prefix in dict.fromkeys(filter(None, map(folder_of, file.datasets[group]))):
        own = _open(file, group, f"{group}/{prefix.removesuffix('/')}", inputs)
        names = {name: f"{prefix}{name}" for name in own.variables if name != "input"}
        data.update(own.rename(names))
    return data


def _open(file: ResultFile, group: str, path: str, inputs: list[str]) -> xr.Dataset:
    """Return the datasets directly under `path`, which is `group` or one species' part of it."""
    with file.stream() as stream, xr.open_dataset(stream, engine="h5netcdf", group=path) as data:
        if "time" in data.dims:
            data = data.isel(time=slice(file.rows(group)))
        if "input" in data.dims:
            data = data.assign_coords(input=inputs)
        large = {
            name: _lazy_variable(file, f"{path}/{name}", values)
            for name, values in data.data_vars.items()
            if values.nbytes > _SMALL_BYTES and {"time", "x"} & set(values.dims)
        }
        # The encoding names the stream, which must not outlive this block.
        small = data.drop_vars(large).load().drop_encoding()
    variables = {name: large[name] if name in large else small.variables[name] for name in data}
    return xr.Dataset(variables, small.coords, small.attrs)
