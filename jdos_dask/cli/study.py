"""jdos study"""

from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import jdos_dask as jd
from jdos_dask import studies, thermo
from jdos_dask.api.export import WRITERS, output_format
from jdos_dask.cli import options
from jdos_dask.cli.driving import run_command
from jdos_dask.cli.graph_options import graph_options
from jdos_dask.cli.options import check_size
from jdos_dask.errors import InputError
from jdos_dask.studies.averaging import are_samples
from jdos_dask.studies.folder import is_study
from jdos_dask.thermo import labels

_DRIVING = ("tolerance", "time", "workers", "cluster", "scheduler")
_MOST_LISTED, _MOST_AVERAGED = 20, 200  # disorder samples
_AFTERWARDS = ". For a table at any temperatures, use jdos thermo on the study's folder"


@click.command("study")
@click.argument("graphs", nargs=-1, required=True, metavar="GRAPH...|STORE")
@click.option("-o", "--output", "store", metavar="STORE", help="The folder for the GRAPHs' runs.")
@options.samples_option
@options.rewirings_option
@options.method_options
@options.targeted_options
@options.driving_options
@options.seed_options
@click.option("--table", metavar="FILE.csv|.nc|.npz", help="Write every graph's thermodynamics.")
@graph_options
def command(graphs: tuple[str, ...], store: str | None, table: str | None, **flags: Any) -> int:
    """Run many graphs together, or the rest of the study in STORE, and compare their peaks.

    Each graph runs to the tolerance, or with --samples and --temperature their average does.
    --time is that of the whole study.
    """
    given = options.given(flags)
    if store is None:
        if len(graphs) > 1 or not is_study(graphs[0]):
            raise InputError(f"{graphs[-1]} is not a study: for a new one, name its folder with -o")
        if fixed := options.given_flags(name for name in given if name not in _DRIVING):
            raise InputError(f"{fixed[0]} needs the study's graphs, and -o STORE{_AFTERWARDS}")
    if table is not None:  # before the run, which may take days
        output_format(table, WRITERS)
        if "temperature" not in given:
            raise InputError(f"--table needs a study that is given --temperature{_AFTERWARDS}")
        check_size(labels.temperatures(given["temperature"]), labels.fields(given.get("field", 0)))

    def show(study: xr.Dataset) -> None:
        click.echo(_report(study))
        if table is not None:
            jd.export(studies.collect(study, thermo.thermodynamics).compute(), table)

    sources, folder = (None, graphs[0]) if store is None else (graphs, store)
    return run_command(lambda: jd.study(sources, store=folder, **given), folder, show)


def _report(study: xr.Dataset) -> str:
    field = min(np.ravel(study.coords.get("field", study.attrs.get("grid_field", 0.0))), key=abs)
    count, parts = study.sizes["graph"], []
    if count <= _MOST_LISTED or not are_samples(study):
        parts += _peak_report(study, field)
    if are_samples(study) and count <= _MOST_AVERAGED:
        lowest = studies.collect(study, thermo.ground_state, field=field)
        parts += _means(lowest, "energy", "lowest energy per spin")
    if parts and field:
        parts.append(f"These are at h = {field:g}, the weakest field.")
    return "\n".join([*parts, "", study.attrs["verdict"]])


def _peak_report(study: xr.Dataset, field: float) -> list[str]:
    peaks = studies.collect(study, thermo.peak, field=field)
    rows = {
        "nodes": study["nodes"].values,
        "method": study["method"].values,
        "rms error": [f"{error:.2g}" for error in study["rms_error"].values],
        "converged": np.where(study["run_converged"], "yes", "no"),
        "T of C's peak": _with_errors(peaks, "temperature"),
        "its height": _with_errors(peaks, "height"),
    }
    lines = [pd.DataFrame(rows, index=study["graph"].values).to_string()]
    if peaks["flagged"].any():
        lines.append("* leans on poorly sampled levels, so the error may be too small")
    for _, family in peaks.groupby("network"):
        if family.sizes["graph"] > 2 and (family["rewiring"] == 0).any():
            lines += ["", *(_against_null(family, name) for name in ("temperature", "height"))]
    if are_samples(study):
        lines += ["", *_means(peaks, "temperature", "T of C's peak")]
    return lines


def _with_errors(peaks: xr.Dataset, name: str) -> list[str]:
    columns = (peaks[column].values.ravel() for column in (name, f"{name}_error", "flagged"))
    return [
        "none" if np.isnan(value) else f"{value:.6g} ± {error:.2g}{'*' if flagged else ''}"
        for value, error, flagged in zip(*columns, strict=True)
    ]


def _means(data: xr.Dataset, name: str, meaning: str) -> list[str]:
    means = studies.average(data, name)
    columns = (means[column].values.ravel() for column in ("network", "samples", f"{name}_spread"))
    return [
        f"{network}, {meaning}: {mean} over {count} samples, spread {spread:.2g}"
        for mean, network, count, spread in zip(_with_errors(means, name), *columns, strict=True)
        if mean != "none"
    ]


def _against_null(family: xr.Dataset, name: str) -> str:
    comparison = studies.compare(family, name).squeeze()
    return (
        "{network}, the peak's {name}: {observed:.6g} ± {observed_error:.2g}, "
        "z = {z_score:.3g}, p = {p_value:.2g}\n"
        "  {null_count} rewirings: mean {null_mean:.6g} ± {null_mean_error:.2g}, "
        "spread between graphs {null_spread:.2g}, sampling error {null_sampling_error:.2g}"
    ).format(name=name, **{str(key): x.values.item() for key, x in comparison.variables.items()})
