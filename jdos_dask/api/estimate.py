"""The public functions that start and continue a density-of-states run."""

import os
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from jdos_dask.api.requests import RUN_OPTIONS, estimate_request
from jdos_dask.api.runs import execute, go_on, quiet_unless
from jdos_dask.cluster.where import Where
from jdos_dask.durations import Duration
from jdos_dask.engine.budget import Budget
from jdos_dask.results import warn_unless_converged
from jdos_dask.store.store import Store, StorePath

if TYPE_CHECKING:
    from distributed import Client


def estimate(
    graph: Any,
    *,
    store: StorePath | None = None,
    method: str = "auto",
    tolerance: float | None = None,
    time: Duration | None = None,
    seed: int | None = None,
    replicas: int | None = None,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    chemical_potential: ArrayLike | None = None,
    coupling: float | None = None,
    observe: str | Iterable[str] | None = None,
    order: Any = None,
    start: Any = None,
    draws: int | None = None,
    windows: int | None = None,
    overlap: float | None = None,
    schedule: str | None = None,
    final_ln_f: float | None = None,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    **reading: Any,
) -> xr.Dataset:
    """Compute a graph's joint density of states g(k, v), or the part that some temperatures need.

    Parameters
    ----------
    graph
        Whatever `load_graph` takes.
    store
        A folder for checkpoints and the result. One that holds this same run is resumed.
    method
        ``auto``, ``band``, ``exact``, ``targeted``, ``exchange``, ``replica-exchange``,
        ``wang-landau``, ``naive`` or ``mean-field``. ``auto`` is exact where that is cheaper
        than sampling. Otherwise it is targeted if `temperature` is given, and band if not.
    tolerance
        The RMS standard error of ln g to reach; 0.02 if neither this nor `time` is given. In a
        targeted run it bounds the relative errors of the observables, and is 0.01.
    time
        A wall-clock budget, in seconds or as ``"90s"``, ``"10m"`` or ``"2h"``.
    seed
        With a tolerance, fixes the result to the bit. One is drawn and recorded by default.
    replicas
        The number of independent replicas behind the error bars; 8 by default.
    temperature, field, coupling
        The points that matter: values or ``"1.5:3.5:21"``, the fields h (0 by default) and the
        coupling J (1). An exact or targeted run does only what they need, and analyses default to
        them.
    chemical_potential
        For a model of 0/1 variables, twice the `field`, and given in its place.
    observe, order
        What else to measure at those points: any of ``nodes``, ``edges``, ``states``, ``pairs``,
        ``structure``, ``overlap`` and ``overlap_length``, and an order parameter, which is
        ``staggered`` or an amplitude for each node.
    draws
        The number of ``states`` at each point; 64 by default. Exact ones are independent.
    start
        A state for a targeted run to try, given as `order` is, or a list of them. A positive
        value is a spin up.
    windows, overlap, schedule, final_ln_f
        Options of the methods that take them.
    workers, cluster, scheduler, client
        Where to run: local threads, a batch system, a running scheduler or a dask client. The
        default is the current dask client, or else every core of this machine. A short call
        without any of these or a store writes no file and opens no port.
    progress
        Whether to show notices, a progress bar and the dashboard's link. Warnings always show.
    **reading
        The options of `load_graph`.

    Returns
    -------
    A Dataset for `thermodynamics`. The whole table has `ln_g`, `ln_g_error`, `ln_g_jackknife` and
    `level_state` over `v` and `k`. Look at the attributes `converged` and `verdict` first.

    Examples
    --------
    Of the six states of a ring of four with two spins up, two have all four edges discordant.

    >>> import numpy as np
    >>> import jdos_dask as jd
    >>> result = jd.estimate("ring:4", progress=False)
    >>> np.exp(result.ln_g.sel(v=2)).values.round(6).tolist()
    [0.0, 0.0, 4.0, 0.0, 2.0]
    >>> result.attrs["verdict"]
    'Converged: the result has no sampling error.'
    """
    asked = {name: value for name, value in dict(locals()).items() if name in RUN_OPTIONS}
    budget, where = Budget.of(tolerance, time), Where(workers, cluster, scheduler, client)
    request = partial(estimate_request, graph, budget, **asked, **reading)
    return warn_unless_converged(execute(request, store, budget, where, progress))


def resume(
    store: StorePath,
    *,
    tolerance: float | None = None,
    time: Duration | None = None,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Continue an interrupted run, or take a finished one further.

    With neither `tolerance` nor `time`, the run goes on to its last tolerance, or through the
    rest of an interrupted time budget. The options and the result are those of `estimate`.

    Examples
    --------
    >>> import tempfile
    >>> import jdos_dask as jd
    >>> with tempfile.TemporaryDirectory() as store:
    ...     rough = jd.estimate("ring:6", store=store, method="naive", seed=1, progress=False)
    ...     finer = jd.resume(store, tolerance=0.8 * rough.rms_error, progress=False)
    >>> finer.rms_error < rough.rms_error
    True
    """
    budget, where = Budget.of(tolerance, time), Where(workers, cluster, scheduler, client)
    with quiet_unless(progress):
        return warn_unless_converged(go_on(Store(store), budget, where, progress))
