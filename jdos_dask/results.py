"""Reads a store, while it runs or afterwards."""

import html
import math
import sys
from functools import cache
from typing import Any

import xarray as xr

from jdos_dask.cluster.job_record import submitted_driver, waiting_for
from jdos_dask.engine.method import Arrays, Method
from jdos_dask.engine.verdict import judge
from jdos_dask.errors import InputError, RunError
from jdos_dask.notices import logger
from jdos_dask.registry import method_of
from jdos_dask.store.claim import live_driver
from jdos_dask.store.ledger import Ledger, StopReason
from jdos_dask.store.memory import AnyStore
from jdos_dask.store.records import DamagedRecord
from jdos_dask.store.store import Store, StorePath

_READ_ATTEMPTS = 5
_ATTRIBUTES = (
    *("kind", "graph_name", "graph_hash", "nodes", "edges", "method", "seed", "replicas"),
    *("verdict", "tolerance", "levels", "cpu_seconds", "package_version", "format_version"),
)
_STALLED = (
    " The error has stopped falling, or the doubts have outlasted much more work, so the run"
    " ended. A time budget makes it go on regardless."
)


def open_result(store: StorePath) -> xr.Dataset:
    """Read a store's latest result. On a live run this is one consistent round.

    Parameters
    ----------
    store
        The folder that a run wrote.

    Returns
    -------
    The density of states, or the reliability counts. The attributes `converged` (0 or 1) and
    `verdict` say whether to trust it.

    Examples
    --------
    >>> import tempfile
    >>> import jdos_dask as jd
    >>> with tempfile.TemporaryDirectory() as store:
    ...     _ = jd.estimate("ring:4", store=store, progress=False)
    ...     jd.open_result(store).ln_g.shape, jd.status(store)["stop_reason"]
    ((5, 5), 'complete')
    """
    return read_dataset(Store(store))


def read_dataset(opened: AnyStore, method: Method | None = None) -> xr.Dataset:
    method = method or method_of(opened)
    ledger, summary, arrays = _read(opened)
    if summary is None:
        raise InputError(f"{opened.name} holds no result yet: resume the run, or wait for it")
    report = _report(opened, method, ledger, summary)
    result = method.dataset(arrays).assign_attrs(
        {name: report[name] for name in _ATTRIBUTES},
        converged=int(report["converged"]),
        rms_error=summary["rms_error"],
        stop_reason=report["stop_reason"] or "running",
    )
    return with_verdict_shown(result)


def status(store: StorePath) -> dict[str, Any]:
    """Describe a run without expanding its result.

    Parameters
    ----------
    store
        The folder that a run wrote.

    Returns
    -------
    What ``jdos status --json`` prints: among others `converged`, `verdict`, `rms_error` (None
    while there is none), `levels`, `cpu_seconds`, `checks`, `history` and `methods_paragraph`.
    """
    opened = Store(store)
    ledger, summary, _ = _read(opened)
    report = _report(opened, method := method_of(opened), ledger, summary)
    paragraph = {"methods_paragraph": _methods_paragraph(report, method)}
    return _without_non_finite(report | paragraph | _activity(opened))


def warn_unless_converged(result: xr.Dataset) -> xr.Dataset:
    if not result.attrs["converged"]:
        logger.warning("%s", result.attrs["verdict"], extra={"is_verdict": True})
    return result


def _read(store: AnyStore) -> tuple[Ledger, dict[str, Any] | None, Arrays]:
    """A live driver may delete an estimate just after the ledger named it, so try again."""
    for _ in range(_READ_ATTEMPTS):
        try:
            ledger = store.read_ledger()
            if ledger.result is None:
                return ledger, None, {}
            header, arrays = store.estimates.read(tuple(ledger.result))
            return ledger, header["summary"], arrays
        except DamagedRecord as error:
            damage = error
    raise RunError(f"{store.name} is damaged: {damage}. Resume the run to compute it again")


def _activity(store: Store) -> dict[str, Any]:
    if driver := live_driver(store.claim_path):
        return {"state": "running", "driver": driver, "waiting": waiting_for(store.jobs_path)}
    driver = submitted_driver(store.jobs_path)
    return {"state": "queued" if driver else "stopped", "driver": driver, "waiting": None}


def _report(
    store: AnyStore, method: Method, ledger: Ledger, summary: dict[str, Any] | None
) -> dict[str, Any]:
    verdict = judge(summary, ledger.tolerance, method)
    versions = list(dict.fromkeys([store.made_by, *ledger.versions]))
    known = summary or {"rms_error": math.inf, "levels": 0, "doubts": [], "checks": {}}
    return {
        "kind": method.kind,
        "graph_name": store.graph.name,
        "graph_hash": store.graph.hash,
        "nodes": store.graph.n_nodes,
        "edges": store.graph.n_edges,
        **store.settings.chosen(),
        "method": store.settings.method.removesuffix("-at"),  # to its users, "exact-at" is exact
        "stop_reason": ledger.stop_reason and ledger.stop_reason.value,
        "failure": ledger.failure,
        "converged": verdict.converged,
        "verdict": verdict.text + _STALLED * (ledger.stop_reason is StopReason.STALLED),
        "tolerance": ledger.tolerance or method.default_tolerance,
        **{name: known[name] for name in ("rms_error", "levels", "doubts", "checks")},
        "rounds": ledger.rounds,
        "walkers": method.schedule.walkers_in(ledger.rounds),
        "segments": sum(ledger.generations),
        "cpu_seconds": ledger.cpu_seconds,
        "kernel_seconds": ledger.kernel_seconds,
        "wall_seconds": ledger.wall_seconds,
        "flips": ledger.flips,
        "recoveries": ledger.recoveries,
        "history": ledger.history,
        "package_version": [store.made_by, *ledger.versions][-1],
        "package_versions": versions,
        "format_version": store.format_version,
    }


def _methods_paragraph(report: dict[str, Any], method: Method) -> str:
    if not report["levels"]:
        return "There is no result to describe yet."
    words = method.describe(report)
    sentences = [
        f"The {method.subject} of {report['graph_name']} ({report['nodes']} nodes, "
        f"{report['edges']} edges) was computed with jdos-dask "
        f"{' and '.join(report['package_versions'])}, which builds on Ren, Eubank and Nath, "
        '"From Network Reliability to the Ising Model".',
        *[method.graph.origin.energy] * (not method.kind.startswith("reliability")),
        words.how,
    ]
    if 0 < report["rms_error"] < math.inf:
        rms = f"their RMS over {report['levels']} {words.levels_name} was {report['rms_error']:.2g}"
        sentences.append(
            f"Errors are jackknife standard errors over {report['replicas']} replicas (seed "
            f"{report['seed']}). After {report['cpu_seconds']:.0f} CPU-seconds, "
            f"{words.precision or rms}."
        )
    sentences += [*method.graph.caveats, *words.caveats]
    if not report["converged"]:
        sentences.append("The run did not pass its convergence checks.")
    return " ".join(sentences)


def _without_non_finite(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, dict):
        return {name: _without_non_finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_non_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_verdict_shown(result: xr.Dataset) -> xr.Dataset:
    """Above the table in a notebook, and first in plain text, which shows only some attributes."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and (shell := ipython.get_ipython()) is not None:
        _register(shell)
    result.attrs = {"verdict": result.attrs["verdict"], **result.attrs}
    return result


@cache
def _register(shell: Any) -> None:
    """Not a subclass with its own display, which xarray's comparisons would take for unequal."""
    formatter = shell.display_formatter.formatters["text/html"]

    def display(dataset: xr.Dataset) -> str:
        return _banner(dataset) + (earlier(dataset) if earlier else dataset._repr_html_())

    earlier = formatter.for_type(xr.Dataset, display)


def _banner(dataset: xr.Dataset) -> str:
    if not {"verdict", "converged", "package_version"} <= dataset.attrs.keys():
        return ""
    colour = "seagreen" if dataset.attrs["converged"] else "crimson"
    style = f"border-left: 4px solid {colour}; padding-left: 0.5em"
    return f'<p style="{style}">{html.escape(str(dataset.attrs["verdict"]))}</p>'
