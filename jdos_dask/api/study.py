"""The public function that runs a study."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from jdos_dask.api.driving import carry_on, run_unkept
from jdos_dask.api.runs import quiet_unless
from jdos_dask.api.study_design import prepare_study, save_study, study_design, unkept_study
from jdos_dask.cluster.where import Where
from jdos_dask.durations import Duration
from jdos_dask.engine.budget import Budget
from jdos_dask.engine.interrupts import advice_on_interrupt
from jdos_dask.errors import InputError
from jdos_dask.notices import notices_unless_refused
from jdos_dask.results import warn_unless_converged
from jdos_dask.store.store import StorePath
from jdos_dask.studies.dataset import study_dataset
from jdos_dask.studies.folder import Manifest

if TYPE_CHECKING:
    from distributed import Client


def study(
    graphs: Any = None,
    *,
    store: StorePath | None = None,
    rewirings: int = 0,
    samples: int | None = None,
    method: str = "auto",
    tolerance: float | None = None,
    time: Duration | None = None,
    seed: int | None = None,
    replicas: int | None = None,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Compute the densities of states of many graphs, together on one set of workers.

    Parameters
    ----------
    graphs
        One graph, a list of them, or a dict from labels to graphs: whatever `load_graph` takes.
        Leave it out to go on with the study in `store`.
    store
        A folder for the graphs' stores. One that holds this study is resumed, and gains any
        graphs, samples or rewirings that are new.
    rewirings
        How many random graphs with the same degrees to add for each graph.
    samples
        How many disorder samples to draw of each graph, which must then be a random spec such as
        ``"square:8x8,couplings=pm"``. Their seeds count up from the spec's own, or from 1.
    tolerance, time
        Each graph runs to the tolerance. With `samples` and `temperature` it bounds the sampling
        error of their average instead, and each sample runs until it is in equilibrium. The time
        is that of the whole study.
    seed
        Fixes the rewirings, and gives each run a seed of its own.
    method, replicas, workers, cluster, scheduler, client, progress, **options
        As for `estimate`. The samples of such an average have 4 replicas by default.

    Returns
    -------
    xarray.Dataset
        What `jdos_dask.studies.open_study` describes. Analyse it with `collect`, `average`,
        `compare` and `members` from `jdos_dask.studies`.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> jd.study(["ring:4", "ring:6"], progress=False).nodes.values.tolist()
    [4, 6]
    """
    budget, where = Budget.of(tolerance, time), Where(workers, cluster, scheduler, client)
    if graphs is None and store is None:
        raise InputError("give the graphs of a study, or the store of one to go on with")
    if graphs is None and (
        rewirings or options or (method, seed, replicas, samples) != ("auto", *[None] * 3)
    ):
        raise InputError("without its graphs, a study takes only a budget and workers")
    options |= {"method": method, "replicas": replicas}
    design = partial(study_design, graphs, rewirings, seed, samples, **options)
    with quiet_unless(progress):
        if store is None:
            with notices_unless_refused():
                manifest, methods = unkept_study(design(), budget, where)
            with run_unkept(
                methods, partial(save_study, manifest), budget, where, progress
            ) as held:
                return warn_unless_converged(study_dataset(manifest, held, last=False))
        with notices_unless_refused():
            stores = (
                Manifest.read(store).stores(store)
                if graphs is None
                else prepare_study(design(), store, budget, where)
            )
        with advice_on_interrupt(store):
            carry_on(stores, budget, where, progress)
        return warn_unless_converged(study_dataset(Manifest.read(store), stores))
