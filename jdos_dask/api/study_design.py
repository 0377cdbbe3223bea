"""From the graphs that a user names to a folder of stores that are ready to run."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import os
import re
import secrets
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, zip_longest
from numbers import Number
from pathlib import Path
from typing import Any

from jdos_dask.api.requests import RUN_OPTIONS, ising_request, load_for_run
from jdos_dask.api.runs import Request, announce, check_counts, new_method, prepare
from jdos_dask.api.study_samples import (
    MOST_SAMPLES,
    Draws,
    is_plain,
    samples_request,
    shared_request,
)
from jdos_dask.cluster.where import Where
from jdos_dask.engine.budget import Budget
from jdos_dask.engine.method import Method
from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph
from jdos_dask.grids import as_whole
from jdos_dask.notices import filtered, logger
from jdos_dask.store.memory import MemoryStore
from jdos_dask.store.store import Settings, Store, StorePath, is_vacant, staging_in
from jdos_dask.studies.folder import Manifest, Member
from jdos_dask.studies.rewiring import rewire
from jdos_dask.text import counted, quoted

MAX_GRAPHS = 4000


@dataclasses.dataclass(frozen=True)
class Design:
    """What the user asked for. No seed means a new one in a new study, and any in an old one."""

    networks: Mapping[str, tuple[Graph, dict[str, Any]]]
    """By label, each graph and the options of its runs. A spec's samples have only their first."""
    rewirings: int
    seed: int | None
    options: Mapping[str, Any]
    draws: Mapping[str, Draws]
    """By the label of the first sample."""
    shared: Mapping[str, Request] = dataclasses.field(default_factory=dict)
    """Likewise its request, once the samples are known to share a store."""

    @property
    def reading(self) -> dict[str, Any]:
        given = {name: value for name, value in self.options.items() if value is not None}
        return {name: value for name, value in given.items() if name not in RUN_OPTIONS}


def study_design(
    sources: Any,
    rewirings: int = 0,
    seed: int | None = None,
    samples: int | None = None,
    **options: Any,
) -> Design:
    """The labels are a mapping's keys, or else the graphs' own names, made distinct."""
    check_counts(seed, options.get("replicas"))
    if isinstance(sources, Mapping) and is_series(sources):
        names, sources = [str(name) for name in sources], list(sources.values())
    else:
        names, sources = [], list(sources) if is_series(sources) else [sources]
    _check_count(len(sources))
    rewirings, draws = as_whole(rewirings, "rewirings", least=0), []
    if samples is not None:
        count = as_whole(samples, "samples", 1, MOST_SAMPLES)
        draws = [Draws.of(spec, name, count) for spec, name in zip_longest(sources, names)]
        if any(one.overlaps(other) for one, other in combinations(draws, 2)):
            raise InputError("a spec is given twice, with seeds that would repeat its samples")
        firsts = {label: spec for it in draws for label, spec in it.labelled(1).items()}
        names, sources = list(firsts), list(firsts.values())
    loaded = [load_for_run(source, options) for source in sources]
    seen: Counter[str] = Counter()
    networks: dict[str, tuple[Graph, dict[str, Any]]] = {}
    for name, (graph, own) in zip(names or [it[0].name for it in loaded], loaded, strict=True):
        label = name
        while label in networks:
            seen[name] += 1
            label = f"{name} ({seen[name] + 1})"
        networks[label] = announce(graph.renamed(label)), own
    return Design(networks, rewirings, seed, options, dict(zip(networks, draws, strict=False)))


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_GRAPHS:
        raise InputError(
            f"a study takes from 1 to {MAX_GRAPHS:,} graphs with a store of their own, "
            f"not {count:,}"
        )


def is_series(sources: Any) -> bool:
    """A list of pairs is one graph's edges, and a mapping to numbers its weights."""
    if isinstance(sources, Mapping):
        return not (sources and all(isinstance(value, Number) for value in sources.values()))
    if isinstance(sources, list | tuple):
        return not any(isinstance(item, list | tuple) for item in sources)
    return isinstance(sources, Iterator)


def prepare_study(design: Design, folder: StorePath, budget: Budget, where: Where) -> list[Store]:
    """Create the study, or open it and add the graphs that are new. A refusal changes nothing."""
    held = None if is_vacant(folder) else Manifest.read(folder)
    with _warnings_once():
        design = _with_samples(design, held, folder, budget, where)
    manifest = _manifest(design, held)
    if held is not None:
        _check_same_study(design, manifest.members, held, folder)
        logger.info("resuming %s", os.fspath(folder))
    known = set(held.members if held else ())
    with _adding_to(folder, manifest, is_new=held is None) as staging, _warnings_once():
        for member in sorted(manifest.members, key=lambda member: member not in known):
            place = Path(folder if member in known else staging, member.store)
            request = _request(design, manifest, member, budget if is_vacant(place) else None)
            prepare(request, place, where)
    stores = manifest.stores(folder)
    _announce(manifest, [store.settings for store in stores])
    return stores


def unkept_study(design: Design, budget: Budget, where: Where) -> tuple[Manifest, list[Method]]:
    """A new study that has no folder."""
    with _warnings_once():
        manifest = _manifest(design := _with_samples(design, None, "", budget, where), None)
        requests = (_request(design, manifest, member, budget) for member in manifest.members)
        methods = [new_method(request, where) for request in requests]
    _announce(manifest, [method.settings for method in methods])
    return manifest, methods


def save_study(manifest: Manifest, stores: Sequence[MemoryStore], folder: Path) -> list[Store]:
    with _adding_to(folder, manifest, is_new=True) as staging:
        for member, store in zip(manifest.members, stores, strict=True):
            store.save(staging / member.store)
    return manifest.stores(folder)


def _with_samples(
    design: Design, held: Manifest | None, folder: StorePath, budget: Budget, where: Where
) -> Design:
    """Each spec's samples share a store, or become graphs like any other, as they did before."""
    networks, shared = {} if design.draws else dict(design.networks), {}
    earlier = {member.label: member for member in (held.members if held else ())}
    count = sum(len(draws.seeds) for draws in design.draws.values())
    for label, draws in design.draws.items():
        (first, own), request = design.networks[label], None
        member = earlier.get(label)
        if member and member.samples and not is_vacant(place := Path(folder, member.store)):
            method = Store(place).settings.options["method"]
            if own.get("method", "auto") == "auto":
                own = own | {"method": method.removesuffix("-at")}
            request = ising_request(first, None, **own)
        elif (not member or member.samples) and not design.rewirings and is_plain(design.reading):
            request = shared_request(first, own, count, budget, where)
        if request is not None:
            networks[label], shared[label] = (first, own), request
            continue
        _check_count((len(networks) + len(draws.seeds)) * (design.rewirings + 1))
        for name, spec in draws.labelled().items():
            graph, own = load_for_run(spec, design.options)
            networks[name] = graph.renamed(name), own
    return dataclasses.replace(design, networks=networks, shared=shared)


def _manifest(design: Design, held: Manifest | None) -> Manifest:
    _check_count(len(design.networks) * (design.rewirings + 1))
    members: list[Member] = []
    stems = set()
    for network in design.networks:
        stem = re.sub(r"[^a-z\d]+", "-", network.lower())[:60].strip("-") or "graph"
        if stem in stems or "rewiring" in stem:
            stem = f"{stem}-{_derived_seed(network):x}"
        stems.add(stem)
        if network in design.shared:
            members += _parts(network, design.draws[network], stem, held.members if held else ())
            continue
        members.append(Member(network, network, 0, f"{stem}.zarr"))
        members += [
            Member(f"{network}, rewiring {n}", network, n, f"{stem}-rewiring-{n}.zarr")
            for n in range(1, design.rewirings + 1)
        ]
    if len({member.label for member in members}) < len(members):
        raise InputError("a graph has the label of another's rewiring: choose other labels")
    seed = secrets.randbits(32) if design.seed is None else int(design.seed)
    return Manifest(held.seed if held else seed, tuple(members))


def _parts(network: str, draws: Draws, stem: str, held: Sequence[Member]) -> Iterator[Member]:
    """Samples that are added later get a store beside the earlier ones'."""
    seeds = draws.seeds
    for member in held:
        if member.network == network and 0 < member.samples <= len(seeds):
            seeds = seeds[member.samples :]
            yield member
    if seeds:
        store = f"{stem}-to-{seeds[-1]}.zarr"
        yield Member(f"{draws.name},seed={seeds[0]}", network, 0, store, len(seeds))


def _announce(manifest: Manifest, runs: Sequence[Settings]) -> None:
    methods: Counter[str] = Counter()
    for member, run in zip(manifest.members, runs, strict=True):
        methods[run.options.get("method", run.method).removesuffix("-at")] += member.samples or 1
    tally = ", ".join(f"{count:,} by {method}" for method, count in methods.items())
    logger.info(
        "a study of %s, seed %d: %s", counted(methods.total(), "graph"), manifest.seed, tally
    )


def _derived_seed(*parts: object) -> int:
    """Independent for each graph, and the same whatever else the study holds."""
    return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:6])


def _request(design: Design, manifest: Manifest, member: Member, budget: Budget | None) -> Request:
    if member.samples:
        draws, first = design.draws[member.network], int(member.label.rpartition("=")[2])
        seed = _derived_seed(manifest.seed, "run", member.network)
        part = draws._replace(seeds=range(first, first + member.samples))
        return samples_request(part, design.reading, design.shared[member.network], seed)
    graph, options = design.networks[member.network]
    if member.rewiring:
        rewired = rewire(graph, seed=_derived_seed(manifest.seed, "rewiring", member.label))
        graph = rewired.renamed(member.label)
    if budget and budget.seconds:  # half an exact count is worth nothing, so each has its share
        budget = dataclasses.replace(budget, seconds=budget.seconds / len(manifest.members))
    seed = _derived_seed(manifest.seed, "run", member.label)
    return ising_request(graph, budget, seed=seed, **options)


def _check_same_study(
    design: Design, members: tuple[Member, ...], held: Manifest, folder: StorePath
) -> None:
    def refuse(difference: str) -> InputError:
        return InputError(f"{folder} holds another study ({difference}): choose another store")

    if design.seed not in (None, held.seed):
        raise refuse(f"seed {held.seed}, not {design.seed}")
    asked = set(members)
    for member in held.members:
        if member not in asked:
            if member.samples:
                raise refuse(f"it has {member.samples:,} samples from {quoted(member.label)} on")
            raise refuse(f"it has the graph {quoted(member.label)} too")


@contextlib.contextmanager
def _adding_to(folder: StorePath, manifest: Manifest, is_new: bool) -> Iterator[Path]:
    """Gives a place for new stores, which join the study only if all of them can be made."""
    root = Path(folder).expanduser()
    with staging_in(root, f"the study {folder}") as staging:
        yield staging
        if is_new:  # first, so that the same command completes a study whose making was killed
            manifest.write(root)
        for store in staging.iterdir():
            if is_vacant(root / store.name):
                store.rename(root / store.name)
            elif Store(root / store.name).run_hash != Store(store).run_hash:
                raise InputError(f"{Path(folder, store.name)} holds another run: move it away")
        manifest.write(root)


def _warnings_once() -> contextlib.AbstractContextManager[None]:
    """What is said of one run would be said again for every graph."""
    said: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        news = record.levelno >= logging.WARNING and record.getMessage() not in said
        said.add(record.getMessage())
        return news

    return filtered(is_news)
