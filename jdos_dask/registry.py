"""Every method by name. A new one is one file and one line here."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from jdos_dask.errors import InputError

if TYPE_CHECKING:
    from jdos_dask.engine.method import Method
    from jdos_dask.store.memory import AnyStore

# Named, not imported, so that a run loads and compiles only its own method.
METHODS = {
    "band": "jdos_dask.ising.band.method:BandMethod",
    "exchange": "jdos_dask.ising.baselines.exchange:Exchange",
    "replica-exchange": "jdos_dask.ising.baselines.exchange:ReplicaExchange",
    "wang-landau": "jdos_dask.ising.baselines.wang_landau:WangLandau",
    "naive": "jdos_dask.ising.baselines.naive:Naive",
    "mean-field": "jdos_dask.ising.baselines.mean_field:MeanField",
    "exact": "jdos_dask.ising.exact.method:Exact",
    "exact-at": "jdos_dask.ising.exact.points.method:ExactPoints",
    "targeted": "jdos_dask.ising.targeted.method:Targeted",
    "reliability-exact": "jdos_dask.subgraphs.exact:ExactReliability",
    "reliability-sample": "jdos_dask.subgraphs.sample:SampledReliability",
    "reliability-at-exact": "jdos_dask.subgraphs.point.exact:ExactPoint",
    "reliability-at-sample": "jdos_dask.subgraphs.point.sample:SampledPoint",
}
_OF_STUDIES = {"samples": "jdos_dask.studies.sampling:Samples"}  # which no user names


def ising_methods() -> list[str]:
    """As users name them: `exact` with a temperature is `exact-at`."""
    return [name for name in METHODS if not name.startswith("reliability") and name != "exact-at"]


def method_class(name: str) -> "type[Method]":
    if name not in (known := METHODS | _OF_STUDIES):
        raise InputError(f"the method {name!r} is unknown to this release of jdos-dask")
    return resolve_name(known[name])


def method_of(store: "AnyStore", attachment: Any = None) -> "Method":
    """The method as the store holds it."""
    settings = replace(store.settings, attachment=attachment)
    return method_class(settings.method)(store.graph, settings)
