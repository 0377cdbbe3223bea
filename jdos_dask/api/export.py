"""Writes a Dataset as CSV, NetCDF or NumPy arrays, whole or not at all."""

import json
import os
import shutil
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from jdos_dask.errors import InputError, RunError
from jdos_dask.notices import logger
from jdos_dask.store.files import partial_path, sync
from jdos_dask.studies.dataset import read_source
from jdos_dask.text import csv_text

FilePath = str | os.PathLike[str]

# Each gets lines of its own in a CSV file, since their product would mean nothing.
_PARTS_OF_A_GRAPH = ("link", "edge", "node")


def export(result: xr.Dataset | xr.DataArray | FilePath, path: FilePath) -> None:
    """Write a result to one file.

    Parameters
    ----------
    result
        The folder of a run or a study, a result, or anything derived from one.
    path
        Its suffix names the format. ``.nc`` and ``.npz`` hold everything; ``.csv`` has a line
        for each point or known level, and no replicas.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import jdos_dask as jd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jd.export(jd.exact.ring(4), path := pathlib.Path(folder, "ring.csv"))
    ...     path.read_text().startswith("v,k,ln_g")
    True
    """
    write = WRITERS[output_format(path, WRITERS)]
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    dataset = result if isinstance(result, xr.Dataset) else read_source(result)
    with replacing(path) as partial:
        write(dataset, partial)


def output_format(path: FilePath, formats: Collection[str]) -> str:
    """The format of a file that is to be written. Call it early: it refuses what cannot work."""
    place = _place(path)
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        raise InputError(f"the name {os.fspath(path)!r} must end in .{' or .'.join(formats)}")
    if not place.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
    if place.exists() and not place.is_file():
        raise InputError(f"cannot write {path}: it is there already, and is not a plain file")
    if not os.access(place.parent, os.W_OK) or (place.exists() and not os.access(place, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")
    return suffix


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Gives a file to write, which takes the place of `path` only when it is complete."""
    place = _place(path)
    partial = partial_path(place.parent)
    try:
        yield partial
        sync(partial)
        if existed := place.exists():
            shutil.copymode(place, partial)
        partial.replace(place)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(f"cannot write {path}: {reason}") from error
    finally:
        partial.unlink(missing_ok=True)
    logger.info("replaced the existing %s" if existed else "wrote %s", path)


def _place(path: FilePath) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def write_csv(dataset: xr.Dataset, target: Any) -> None:
    """One line for each point, or for each known level of a density of states; no replicas."""
    dataset = dataset.drop_dims("replica", errors="ignore")
    if "ln_g" in dataset and dataset["ln_g"].dims == ("level",):
        dataset = dataset[[name for name in dataset if dataset[name].dims == ("level",)]]
    if dataset.sizes.get("rung"):
        dataset = dataset[[name for name in dataset if dataset[name].dims[:1] == ("rung",)]]
    if "ln_g" in dataset and set(dataset["ln_g"].dims) == {"v", "k"}:
        frame = _known_levels(dataset)
    elif len(parts := [dim for dim in _PARTS_OF_A_GRAPH if dim in dataset.dims]) > 1:
        frames = [_frame(dataset.drop_dims(set(parts) - {dim})) for dim in parts]
        names = list(dict.fromkeys(name for it in frames for name in it))
        frame = pd.concat(
            [it.astype(object).reindex(columns=names, fill_value="") for it in frames]
        )
    else:
        frame = _frame(dataset)
    for name, column in frame.items():
        if pd.api.types.is_bool_dtype(column):
            frame[name] = column.astype(int)
        elif not pd.api.types.is_numeric_dtype(column):
            frame[name] = column.map(
                lambda cell: cell if isinstance(cell, Real) else csv_text(str(cell))
            )
    frame.to_csv(target, index=False, na_rep="nan", lineterminator="\n")


def _frame(dataset: xr.Dataset) -> pd.DataFrame:
    if dataset.dims:
        return dataset.compute().to_dataframe().reset_index()
    return dataset.compute().expand_dims("point").to_dataframe()


def _known_levels(result: xr.Dataset) -> pd.DataFrame:
    result = result.drop_vars(["level_state", "widened"], errors="ignore").compute()
    v, k = np.nonzero(np.isfinite(result["ln_g"].transpose("v", "k").values))
    known = result.isel(v=xr.DataArray(v, dims="level"), k=xr.DataArray(k, dims="level"))
    return pd.DataFrame({name: known[name].values for name in ("v", "k", *known.data_vars)})


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.drop_encoding()
    labels = {name: x.astype(str) for name, x in dataset.coords.items() if x.dtype.kind == "O"}
    dataset = dataset.assign_coords({name: x.variable for name, x in labels.items()})
    dataset.attrs = {name: _netcdf_attribute(value) for name, value in dataset.attrs.items()}
    packed = {"zlib": True, "complevel": 1}
    encoding = {name: packed for name, x in dataset.items() if x.ndim and x.dtype.kind in "fiub"}
    # One chunk at a time, and in this process: a cluster's workers may not see the file.
    with dask.config.set(scheduler="synchronous"):
        dataset.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _netcdf_attribute(value: Any) -> Any:
    """NetCDF has no booleans, nulls, mappings or integers beyond 64 bits."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, int):
        return int(value) if abs(value) < 2**63 else str(value)
    return value if isinstance(value, float | np.number | np.ndarray) else json.dumps(value)


def _write_npz(dataset: xr.Dataset, path: Path) -> None:
    """As `numpy.savez_compressed` would, but with one replica in memory at a time."""
    attrs = json.dumps(dataset.attrs, default=lambda value: value.tolist())
    variables = {**dataset.variables, "attrs": xr.Variable((), np.array(attrs))}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, variable in variables.items():
            if variable.dtype.kind in "OT":
                variable = variable.copy(data=np.array(variable.values.tolist(), str))
            header = {"descr": variable.dtype.str, "fortran_order": False, "shape": variable.shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(file, header)
                for part in variable if variable.dims[:1] == ("replica",) else [variable]:
                    file.write(np.asarray(part.values, variable.dtype).tobytes())


WRITERS = {"csv": write_csv, "nc": _write_netcdf, "npz": _write_npz}
