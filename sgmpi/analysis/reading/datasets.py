"""A result's groups as xarray Datasets. A large dataset is read only as far as it is asked for."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from sgmpi.analysis.reading.result_file import ResultFile
from sgmpi.errors import InputError
from sgmpi.output.diagnostics.names import species_prefix
from sgmpi.output.storage import hdf5

_SMALL_BYTES = 2**22  # of a dataset that is read at once


class _OnDisk(xr.backends.BackendArray):
    def __init__(self, file: ResultFile, path: str, shape: tuple[int, ...]) -> None:
        self._file, self._path, self.shape, self.dtype = file, path, shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """`shape` leaves out the times that the run had not reached."""
        pairs = zip(key, self.shape, strict=True)
        key = tuple(slice(*k.indices(n)) if isinstance(k, slice) else range(n)[k] for k, n in pairs)
        with self._file.stream() as stream, hdf5.h5py().File(stream, "r") as file:
            return np.asarray(file[self._path][key])

    def __deepcopy__(self, _: object) -> "_OnDisk":
        return self  # it never changes, and copying its file would read it all


def open_group(file: ResultFile, group: str, inputs: list[str]) -> xr.Dataset:
    """With each species' datasets and its own v, as in "ion/density" and "ion/v"."""
    if group not in file.datasets:
        raise InputError(f"{file.path}: this run kept no {group}")
    data = _open(file, group, group, inputs)
    for prefix in dict.fromkeys(filter(None, map(species_prefix, file.datasets[group]))):
        own = _open(file, group, f"{group}/{prefix[:-1]}", inputs)
        data.update(
            own.rename({name: f"{prefix}{name}" for name in own.variables if name != "input"})
        )
    return data


def _open(file: ResultFile, group: str, path: str, inputs: list[str]) -> xr.Dataset:
    with file.stream() as stream, xr.open_dataset(stream, engine="h5netcdf", group=path) as data:
        if "time" in data.dims:
            data = data.isel(time=slice(file.rows(group)))
        if "input" in data.dims:
            data = data.assign_coords(input=inputs)
        large = {
            k: v for k, v in data.data_vars.items() if v.nbytes > _SMALL_BYTES and "time" in v.dims
        }
        data = data.drop_vars(large).load().drop_encoding()  # which names the stream
    for name, values in large.items():
        lazy = indexing.LazilyIndexedArray(_OnDisk(file, f"{path}/{name}", values.shape))
        data[name] = xr.Variable(values.dims, indexing.MemoryCachedArray(lazy))
    return data
