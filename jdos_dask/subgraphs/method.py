"""What the reliability methods share: their problem, and the limits of exact work."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from jdos_dask.engine.method import Arrays, Method
from jdos_dask.subgraphs.counts import Shares
from jdos_dask.subgraphs.problem import Problem
from jdos_dask.subgraphs.sizes import size_variables

MOST_SECONDS = 300.0
"""The nominal CPU-seconds beyond which exact work is refused."""


class ReliabilityMethod(Method):
    defaults: ClassVar[Mapping[str, Any]] = dict.fromkeys(
        ("criterion", "terminals", "alpha", "function_fingerprint")
    )

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.graph, self.options, self.settings.inputs, self.settings.attachment)

    def check_can_run(self) -> None:
        self.problem.check_function()

    def describe_relative_error(self, summary: Mapping[str, Any], cpu_seconds: float) -> str:
        return (
            f"Errors are jackknife standard errors over {self.settings.replicas} replicas (seed "
            f"{self.settings.seed}); in the smaller of the reliability and the unreliability, the "
            f"{self.error_name} was {summary['rms_error']:.2g} after {cpu_seconds:.0f} CPU-seconds."
        )


class CountingMethod(ReliabilityMethod):
    """A method for the whole polynomial, whose estimates hold `Shares`."""

    kind = "reliability"
    subject = "reliability polynomial"
    defaults: ClassVar[Mapping[str, Any]] = {
        **ReliabilityMethod.defaults,
        "fail": "links",
        "sizes": False,
    }

    def dataset(self, arrays: Arrays) -> xr.Dataset:
        parts = self.problem.failing_parts
        counts = Shares.from_arrays(arrays).dataset(parts).assign(size_variables(arrays))
        return counts.assign_attrs(self.problem.attributes(), nodes=self.graph.n_nodes, fail=parts)
