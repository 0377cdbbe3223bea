"""Time disorder studies, and hold a sampled average to the exact one.

    python benchmarks/disorder.py FOLDER [exact|bias|glass|many] [SAMPLES]

| exact | 100 samples of the ±J 8x8 lattice, solved exactly |
| bias | 150 of them, sampled, against their exact values |
| glass | 1,000 samples of the ±J 6x6x6 lattice |
| many | 100,000 samples of a ring, and their average |

All but `many` by default. CPU is that of the whole command. It exits with 1 if a target is missed.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import Report

import jdos_dask as jd

SQUARE, SQUARE_GRID = "square:8x8,couplings=pm", "0.5:3:11"
JUDGED = ["internal_energy", "heat_capacity", "overlap_squared", "overlap_fourth"]


def timed_study(store: Path, spec: str, samples: int, flags: str) -> tuple[xr.Dataset, float]:
    if store.exists():
        sys.exit(f"{store} exists, and resuming it would spoil the measurement")
    command = [sys.executable, "-m", "jdos_dask", "study", spec, "-o", store, "--seed=1"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with store.with_suffix(".log").open("w") as log:
        subprocess.run([*command, f"--samples={samples}", *flags.split()], stdout=log, stderr=log)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
    print(f"{len(sizes):,} files, {sum(sizes) / 1e6:,.0f} MB; RSS {usage.ru_maxrss / 1e6:.2f} GB")
    return jd.studies.open_study(store), sum(usage[:2]) - before


def judged(result: xr.Dataset) -> xr.Dataset:
    both = jd.thermodynamics(result).merge(jd.thermo.local(result), compat="override")
    return both[[name + suffix for name in JUDGED for suffix in ("", "_error")]].squeeze("field")


def exact(store: Path, report: Report, samples: int = 100) -> None:
    _, seconds = timed_study(store, SQUARE, samples, f"--temperature={SQUARE_GRID}")
    report.check("exact samples, CPU-s", seconds, high=samples / 10)


def from_draws(result: xr.Dataset) -> xr.Dataset:
    """An exact overlap is out of reach, so it comes from all pairs of exact, independent states."""
    states = result.states.squeeze("field").transpose("temperature", ...).values.astype(np.float32)
    first, second = np.triu_indices(states.shape[1], 1)
    squares = ((states @ states.swapaxes(1, 2))[:, first, second] / states.shape[2]) ** 2
    overlaps = {
        "overlap_squared": squares.mean(axis=1),
        "overlap_fourth": (squares**2).mean(axis=1),
    }
    exact = jd.thermodynamics(result)[JUDGED[:2]].squeeze("field")
    return exact.assign({name: ("temperature", values) for name, values in overlaps.items()})


def bias(store: Path, report: Report, samples: int = 150) -> None:
    flags = f"--temperature={SQUARE_GRID} --method=targeted --observe=overlap"
    sampled, seconds = timed_study(store, SQUARE, samples, flags)
    flags = f"--temperature={SQUARE_GRID} --method=exact --observe=states --draws=500"
    solved, _ = timed_study(store.with_name("truth"), SQUARE, samples, flags)
    report.check("sampled, CPU-s", seconds)
    report.check("converged", sampled.converged, low=1)
    found, true = jd.studies.collect(sampled, judged), jd.studies.collect(solved, from_draws)
    for name in JUDGED:
        misses = found[name] - true[name]
        shift = abs(misses.mean("graph")) * samples**0.5
        largest = (shift / misses.std("graph")).max().item()
        report.check(f"{name}: largest miss of the mean, in its errors", largest, high=3.5)
        report.check("  in errors from disorder", (shift / true[name].std("graph")).max().item())
        if name in JUDGED[:2]:
            held = abs(misses) < 3.182 * found[f"{name}_error"]  # Student's t for four replicas
            report.check("  samples' 95% intervals that hold", held.mean().item(), 0.92, 0.98)
    found, true = (jd.studies.collect(s, jd.thermo.ground_state).energy for s in (sampled, solved))
    report.check("samples with the exact lowest energy", np.isclose(found, true).sum(), low=samples)


def glass(store: Path, report: Report, samples: int = 1000) -> None:
    flags = "--temperature=0.9:2:12 --observe=overlap"
    study, seconds = timed_study(store, "cubic:6,couplings=pm", samples, flags)
    report.check("glass, CPU-s", seconds, high=0.3 * samples)
    report.check("converged", study.converged, low=1)
    found = jd.studies.collect(study, judged)
    mean = jd.studies.average(found)
    for name in JUDGED:
        ratio = (found[f"{name}_error"] ** 2).mean("graph") ** 0.5 / mean[f"{name}_spread"]
        report.check(f"{name}: largest sampling over disorder", ratio.max().item(), high=1 / 3)


def many(store: Path, report: Report, samples: int = 100_000) -> None:
    study, seconds = timed_study(store, "ring:6,couplings=gaussian", samples, "--temperature=1,2")
    report.check("many samples, CPU-ms for each", 1e3 * seconds / samples)
    began = time.process_time()
    found = jd.studies.collect(study, lambda it: jd.thermodynamics(it)[["ln_z", "ln_z_error"]])
    report.check("samples averaged", int(jd.studies.average(found).samples), low=samples)
    report.check("  CPU-ms for each", 1e3 * (time.process_time() - began) / samples)


def main(folder: str, row: str = "", *samples: str) -> int:
    Path(folder).mkdir(exist_ok=True)
    rows, report = {it.__name__: it for it in (exact, bias, glass, many)}, Report()
    for name in [row] if row else list(rows)[:-1]:
        rows[name](Path(folder, name), report, *map(int, samples))
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if 2 <= len(sys.argv) <= 4 else __doc__)
