"""Results of different sizes and kinds, padded and joined along `graph`, and cut apart again."""

import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypedDict

import dask.array as da
import numpy as np
import xarray as xr

from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph
from jdos_dask.ising.table import PROVEN_EMPTY

EAGER_BYTES = 2**28

_FILLS = {"ln_g": -np.inf, "ln_g_jackknife": -np.inf, "ln_g_error": 0, "level_state": PROVEN_EMPTY}
_OWN_LABELS = "_label"
_NUMBERED = "labels_are_numbers"


class Outline(TypedDict):
    """What a study must know of a result without reading it, as JSON values."""

    attrs: dict[str, Any]
    sizes: dict[str, int]
    names: list[str]
    """Of its variables and coordinates."""
    components: int


class Block(NamedTuple):
    """Results that are read together."""

    outlines: Sequence[Outline]
    read: Callable[[], list[xr.Dataset]]


def outline(result: xr.Dataset, graph: Graph) -> Outline:
    return Outline(
        attrs=dict(result.attrs),
        sizes={str(dim): size for dim, size in result.sizes.items()},
        names=list(map(str, result.variables)),
        components=graph.n_components,
    )


def stacked(results: Sequence[xr.Dataset]) -> xr.Dataset:
    """Every dimension is padded at its end. Lazy where that would take much memory.

    A coordinate is shared if each result has the start of it. Otherwise it gains the dimension
    `graph` too, and a dimension's own one, such as `node`, becomes `node_label`.
    """
    coords: dict[Hashable, xr.Variable] = {}
    numbered = [all(c.dtype.kind != "O" for c in r.variables.values()) for r in results]
    if len(set(numbered)) > 1:
        results, coords[_NUMBERED] = with_labels_alike(results), xr.Variable("graph", numbered)
    sizes = largest([result.sizes for result in results])
    variables, own_coords = _examples(results)
    cells = sum(np.prod([sizes[dim] for dim in it.dims]) for it in variables.values())
    is_lazy = 8 * int(cells) * len(results) > EAGER_BYTES

    def stack(name: Hashable, like: xr.Variable, lazily: bool) -> xr.Variable:
        shape = [sizes[dim] for dim in like.dims]
        joined = (_lazy_stack if lazily else _eager_stack)(results, name, shape, like.dtype)
        return xr.Variable(("graph", *like.dims), joined, like.attrs)

    for name, like in own_coords.items():
        shared = _shared([r.variables[name] for r in results if name in r.variables])
        if shared is not None:
            coords[name] = shared
        else:
            coords[f"{name}{_OWN_LABELS}" if name in sizes else name] = stack(name, like, False)
    return xr.Dataset({name: stack(name, it, is_lazy) for name, it in variables.items()}, coords)


def stacked_unread(blocks: Sequence[Block], examples: Sequence[xr.Dataset]) -> xr.Dataset:
    """Like `stacked`, for more samples than can be read now. Each spec gives one example."""
    sizes = largest([it["sizes"] for block in blocks for it in block.outlines])
    key, counts = f"read-samples-{uuid.uuid4().hex}", tuple(len(it.outlines) for it in blocks)
    tasks = {(key, number): (block.read,) for number, block in enumerate(blocks)}
    results = da.Array(tasks, key, (counts,), meta=np.empty(0, object))

    def stack(name: Hashable, like: xr.Variable) -> xr.Variable:
        shape = [sizes[dim] for dim in like.dims]
        joined = results.map_blocks(
            partial(_eager_stack, name=name, shape=shape, dtype=like.dtype),
            name=f"{name}-{key}",
            new_axis=range(1, like.ndim + 1),
            chunks=(counts, *shape),
            meta=np.empty((0,) * (like.ndim + 1), like.dtype),
        )
        return xr.Variable(("graph", *like.dims), joined, like.attrs)

    variables, own_coords = _examples(examples)
    coords = {}
    for name, like in own_coords.items():
        shared = _shared([it.variables[name] for it in examples if name in it.variables])
        if shared is not None and shared.size == sizes.get(name):
            coords[name] = shared
        else:
            coords[f"{name}{_OWN_LABELS}" if name in sizes else name] = stack(name, like)
    return xr.Dataset({name: stack(name, like) for name, like in variables.items()}, coords)


def largest(sizes: Sequence[Mapping[Any, int]]) -> dict[Any, int]:
    dims = {dim: None for own in sizes for dim in own}
    return {dim: max(own.get(dim, 0) for own in sizes) for dim in dims}


def unpadded(padded: xr.Dataset, sizes: Mapping[str, int]) -> xr.Dataset:
    """One graph's part of `stacked`, cut to its own sizes and with its own labels."""
    result = padded.isel({dim: slice(size) for dim, size in sizes.items()})
    own = {dim: f"{dim}{_OWN_LABELS}" for dim in sizes if f"{dim}{_OWN_LABELS}" in result.coords}
    labels = {dim: result.variables[name] for dim, name in own.items()}
    result = result.drop_vars(list(own.values())).assign_coords(labels)
    if _NUMBERED in result.coords and result[_NUMBERED]:
        texts = [name for name, c in result.coords.items() if c.ndim and c.dtype.kind in "OUT"]
        result = result.assign_coords({name: result.variables[name].astype(int) for name in texts})
    return result


def with_labels_alike(results: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Where one graph's labels are text, all become text: no file format holds a mixture."""
    kinds = {(name, c.dtype.kind) for r in results for name, c in r.variables.items()}
    texts = [name for name, kind in kinds if kind == "O" and (name, "i") in kinds]
    if not texts:
        return list(results)
    return [
        r.assign_coords({name: r.variables[name].astype(str).astype(object) for name in texts})
        for r in results
    ]


def _shared(coords: list[xr.Variable]) -> xr.Variable | None:
    longest = max(coords, key=lambda coord: coord.size)
    if longest.ndim == 1 and all(np.array_equal(c, longest.values[: c.size]) for c in coords):
        return longest
    return None


def _examples(results: Sequence[xr.Dataset]) -> tuple[dict[Any, xr.Variable], ...]:
    """For each variable and each coordinate that any result has, its one of the widest type."""
    found: dict[Hashable, xr.Variable] = {}
    for result in results:
        for name, own in result.variables.items():
            if found.setdefault(name, own).dims != own.dims:
                raise InputError(
                    f"the graphs' results hold {name} in different forms: study them apart, or "
                    "name one method"
                )
            if not np.can_cast(own.dtype, found[name].dtype):
                found[name] = own
    coords = {name: found[name] for result in results for name in result.coords}
    return {name: it for name, it in found.items() if name not in coords}, coords


def _fill(name: Hashable, dtype: np.dtype) -> Any:
    return _FILLS.get(str(name), {"f": np.nan, "O": ""}.get(dtype.kind, 0))


def _eager_stack(
    results: Sequence[xr.Dataset], name: Hashable, shape: list[int], dtype: np.dtype
) -> np.ndarray:
    joined = np.full((len(results), *shape), _fill(name, dtype), dtype)
    for place, result in enumerate(results):
        if (own := result.variables.get(name)) is not None:
            corner: Any = (place, *map(slice, own.shape))
            joined[corner] = own.data.compute(scheduler="synchronous") if own.chunks else own.data
    return joined


def _lazy_stack(
    results: Sequence[xr.Dataset], name: Hashable, shape: list[int], dtype: np.dtype
) -> da.Array:
    fill = _fill(name, dtype)
    nothing = da.full(shape, fill, dtype=dtype, chunks=-1)
    return da.stack(
        [_lazily_padded(r[name].data, shape, fill) if name in r else nothing for r in results]
    )


def _lazily_padded(table: Any, shape: list[int], fill: Any) -> da.Array:
    """`dask.array.pad` would cut a wide margin into thousands of chunks."""
    lazy = table if isinstance(table, da.Array) else da.from_array(table, chunks=-1, name=False)
    for axis, size in enumerate(shape):
        if lack := size - lazy.shape[axis]:
            margin = (*lazy.shape[:axis], lack, *lazy.shape[axis + 1 :])
            chunks = (*lazy.chunks[:axis], (lack,), *lazy.chunks[axis + 1 :])
            filler = da.full(margin, fill, dtype=lazy.dtype, chunks=chunks)
            lazy = da.concatenate([lazy, filler], axis=axis)
    return lazy
