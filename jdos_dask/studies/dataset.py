"""A study as one Dataset over `graph`, and the way back to each graph's own result."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jdos_dask.errors import InputError, NoResult
from jdos_dask.results import open_result, read_dataset, warn_unless_converged, with_verdict_shown
from jdos_dask.store.memory import AnyStore
from jdos_dask.store.store import StorePath
from jdos_dask.studies import stacking
from jdos_dask.studies.batches import read_batches
from jdos_dask.studies.folder import Manifest, is_study
from jdos_dask.studies.stacking import Block, Outline
from jdos_dask.text import counted

_NAMED_IN_VERDICT = 3
# The attributes of a single result, which become coordinates here.
FACTS = (
    *("graph_hash", "nodes", "edges", "method", "seed", "replicas", "converged", "verdict"),
    *("rms_error", "tolerance", "levels", "cpu_seconds", "stop_reason", "linear_size"),
)
# The study has these too, and a coordinate would hide its attribute.
_RENAMED = {name: f"run_{name}" for name in ("seed", "converged", "verdict")}
# A member's size along a dimension is the coordinate `<dim>_size`, or one of these plus a number.
_TABLE_SIZES = {"v": ("nodes", 1), "k": ("total_coupling", 1), "replica": ("jackknife_tables", 0)}
_PLACE = ("graph", "network", "rewiring")
_AS_TEXT = "_json"
_LACKING = "lacking_variables"

_MOST_EAGER_SAMPLES = 4000
_SLAB_GRAPHS, _SLAB_BYTES = 256, 2**27


def open_study(store: StorePath) -> xr.Dataset:
    """Read a study's latest results, while it runs or afterwards.

    Parameters
    ----------
    store
        The folder that `study` wrote.

    Returns
    -------
    xarray.Dataset
        The variables of the runs' results, each with the further dimension `graph`, and padded
        with empty levels to the largest. Along `graph` lie the coordinates `network`,
        `rewiring` (0 for the network itself), `components` and each run's attributes, such as
        `nodes`, `rms_error` and `run_converged`. The attributes `converged` and `verdict` speak
        for the whole study. A graph without a result yet is left out, and the verdict says so.

    Examples
    --------
    >>> import tempfile
    >>> import jdos_dask as jd
    >>> with tempfile.TemporaryDirectory() as store:
    ...     _ = jd.study(["ring:4", "ring:6"], store=store, progress=False)
    ...     jd.studies.open_study(store).verdict
    'Converged: all 2 graphs.'
    """
    manifest = Manifest.read(store)
    try:
        return study_dataset(manifest, manifest.stores(store))
    except NoResult:
        raise InputError(f"{store} holds no result yet: resume the study, or wait for it") from None


def study_dataset(manifest: Manifest, stores: Sequence[AnyStore], last: bool = True) -> xr.Dataset:
    """From a store for each member. Nothing is left to be read from stores that do not `last`."""
    blocks: list[Block] = []
    examples: list[Block] = []
    missing: list[str] = []
    rows, averages = [], []
    for member, store in zip(manifest.members, stores, strict=True):
        result = read_dataset(store) if store.read_ledger().result else None
        if member.samples:
            own, unread = read_batches(store, last)
            labels = [it["attrs"]["graph_name"] for block in own for it in block.outlines]
            rows += [(label, label, 0) for label in labels]
            blocks += own
            examples += own[:1]
            missing += unread
            averages.append(result.attrs if result is not None else {"converged": 0})
        elif result is None or not (result.attrs["levels"] or result.attrs["converged"]):
            missing.append(member.label)
        else:
            rows.append((member.label, member.network, member.rewiring))
            blocks.append(Block([stacking.outline(result, store.graph)], [result].copy))
            examples.append(blocks[-1])
    if not rows:
        raise NoResult("the study stopped before its first result: give it more time")
    outlines = [it for block in blocks for it in block.outlines]
    columns = {name: [row[n] for row in rows] for n, name in enumerate(_PLACE)}
    columns |= {"components": [it["components"] for it in outlines]}
    columns |= _attribute_columns([it["attrs"] for it in outlines]) | _shape_columns(outlines)
    study = _joined(blocks, examples).assign_coords({n: ("graph", x) for n, x in columns.items()})
    first = outlines[0]["attrs"]
    unfinished = [it["attrs"]["graph_name"] for it in outlines if not it["attrs"]["converged"]]
    study.attrs = {name: x for name, x in first.items() if name not in (*FACTS, "graph_name")} | {
        "kind": "study",
        "run_kind": first["kind"],
        "seed": manifest.seed,
        **_verdict(len(rows) + len(missing), unfinished, missing, averages),
    }
    return with_verdict_shown(study)


def _joined(blocks: Sequence[Block], firsts: Sequence[Block]) -> xr.Dataset:
    """`firsts` has each store's first block."""
    count = sum(len(block.outlines) for block in blocks)
    if count > len(firsts):
        examples = [block.read()[0] for block in firsts]
        size = count * max(example.nbytes for example in examples)
        if count > _MOST_EAGER_SAMPLES or size > stacking.EAGER_BYTES:
            return stacking.stacked_unread(blocks, examples)
    return stacking.stacked([result for block in blocks for result in block.read()])


def members(study: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each graph's own result, as `estimate` returns it, by its label.

    Parameters
    ----------
    study
        From `study` or `open_study`, or a selection of its graphs. Small members are all held in
        memory, so of very many samples select some first, or use `collect`.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> study = jd.study(["ring:4", "ring:6"], progress=False)
    >>> jd.studies.members(study)["ring:4"].ln_g.shape
    (5, 5)
    """
    return dict(each_member(study))


def each_member(study: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Small members of a lazy study are read many at a time, and large ones stay lazy."""
    if not isinstance(study, xr.Dataset) or study.attrs.get("kind") != "study":
        raise InputError("expected a Dataset from study or open_study")
    count = study.sizes.get("graph", 1)
    step = int(np.clip(_SLAB_BYTES * count // max(study.nbytes, 1), 1, _SLAB_GRAPHS))
    for first in range(0, count, step):
        slab = study.isel(graph=slice(first, first + step), missing_dims="ignore")
        slab = slab.compute(scheduler="synchronous") if step > 1 else slab
        for index in range(slab.sizes.get("graph", 1)):
            padded = slab.isel(graph=index, missing_dims="ignore")
            yield str(padded["graph"].item()), _member(padded)


def _member(padded: xr.Dataset) -> xr.Dataset:
    facts = {
        str(name): c.values.item() for name, c in padded.coords.variables.items() if c.ndim == 0
    }
    own = {name: facts[name] for name in FACTS if name in facts}
    own |= {name.removeprefix("run_"): x for name, x in facts.items() if name.startswith("run_")}
    for name in [name for name in own if name.endswith(_AS_TEXT)]:
        own[name.removesuffix(_AS_TEXT)] = json.loads(own.pop(name))
    sizes = {
        dim: facts[name] + more
        for dim, (name, more) in _TABLE_SIZES.items()
        if dim in padded.variables and name in facts
    }
    sizes |= {
        name.removesuffix("_size"): size
        for name, size in facts.items()
        if name.endswith("_size") and name not in FACTS
    }
    if any(padded.sizes.get(dim, 0) < size for dim, size in sizes.items()):
        raise InputError("select only graphs from a study: each needs its whole table")
    result = stacking.unpadded(padded, sizes)
    result = result.drop_vars([*facts, *facts.get(_LACKING, "").split()], errors="ignore")
    attrs = padded.attrs | {"kind": padded.attrs.get("run_kind", "ising")} | own
    absent = {"run_kind", *(name for name, x in own.items() if name != "rms_error" and _is_gap(x))}
    result.attrs = {name: x for name, x in attrs.items() if name not in absent}
    return with_verdict_shown(result.assign_attrs(graph_name=facts["graph"]))


def uneven_attributes(study: xr.Dataset) -> list[str]:
    """Those that differ between the runs, and so have a column."""
    columns = [str(name) for name in study.coords if str(name).startswith("run_")]
    uneven = [name for name in columns if len(np.unique(study[name])) > 1]
    return [name.removeprefix("run_").removesuffix(_AS_TEXT) for name in uneven]


def _is_gap(value: Any) -> bool:
    """What a column holds for a run without that attribute."""
    return value == "" or value != value


def _shape_columns(outlines: Sequence[Outline]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    is_table = all("k" in it["sizes"] for it in outlines)
    for dim in stacking.largest([it["sizes"] for it in outlines]):
        is_named = dim in _TABLE_SIZES and (is_table or dim == "replica")
        name, more = _TABLE_SIZES[dim] if is_named else (f"{dim}_size", 0)
        columns[name] = [it["sizes"].get(dim, 0) - more for it in outlines]
    names = {name for it in outlines for name in it["names"]}
    lacking = [" ".join(sorted(names.difference(it["names"]))) for it in outlines]
    return columns | ({_LACKING: lacking} if any(lacking) else {})


def _attribute_columns(runs: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    """The facts, and whatever else differs between the runs."""
    known, columns = {name: value for attrs in runs for name, value in attrs.items()}, {}
    for name in sorted(known.keys() - {"graph_name"}):
        gap = "" if isinstance(known[name], str) else np.nan
        values = [attrs.get(name, gap) for attrs in runs]
        if name in FACTS:
            columns[_RENAMED.get(name, name)] = values
        elif any(value != values[0] for value in values):
            is_list = isinstance(known[name], list)
            texts = map(json.dumps, values)
            columns[f"run_{name}{_AS_TEXT * is_list}"] = list(texts if is_list else values)
    return columns


def _verdict(
    count: int, unfinished: list[str], missing: list[str], averages: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """`averages` are the attributes of each run of samples. An exact one has nothing to add."""
    converged = not unfinished and not missing and all(it["converged"] for it in averages)
    whole = "the one graph" if count == 1 else f"all {count:,} graphs"
    sentences = [f"Converged: {whole}." if converged else "Not converged."]
    for labels, fault in (unfinished, "Unconverged"), (missing, "Left out, with no result yet"):
        if labels:
            named = "; ".join(labels[:_NAMED_IN_VERDICT]) + "; …" * (
                len(labels) > _NAMED_IN_VERDICT
            )
            sentences.append(f"{fault}: {len(labels):,} of {counted(count, 'graph')} ({named}).")
    sentences += ["Resume the study to go on."] * (not converged)
    lines = [f"{it['graph_name']}. {it['verdict']}" for it in averages if it.get("rms_error")]
    return {"converged": int(converged), "verdict": "\n".join([" ".join(sentences), *lines])}


def read_source(path: StorePath) -> xr.Dataset:
    """A run's result or a study. The verdict is passed on unless it is good."""
    return warn_unless_converged((open_study if is_study(path) else open_result)(path))
