"""Fit the critical points of the square and cubic lattices, and count the intervals that hold them.

    python benchmarks/exponents.py FOLDER square 20 0.02

The numbers are of seeds, and the tolerance. The studies stay in the folder, so a second call only
fits them again. It exits with 1 if a target is missed.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import jdos_dask as jd

NAMES = "critical_temperature", "nu", "beta_over_nu", "gamma_over_nu"
# The sizes, the temperatures and the known values.
LATTICES = {
    "square": ((16, 32, 64, 128), "2.26:2.28:3", (2.269185, 1, 0.125, 1.75)),
    "cubic": ((8, 12, 16, 24, 32), "4.49:4.53:3", (4.5115, 0.630, 0.518, 1.964)),
}
SQUARE_MISSES = 0.001, 0.02, np.inf, 0.01
MOST_SECONDS, LEAST_COVERAGE, CUBIC_NU_ERROR = 300, 0.85, 0.02
ERRORS_IN_INTERVAL = 2.36


def fitted(folder: Path, lattice: str, seed: int, tolerance: float) -> xr.Dataset:
    sides, temperature, _ = LATTICES[lattice]
    sizes = [f"{lattice}:{side}" for side in sides]
    options = {"temperature": temperature, "tolerance": tolerance, "seed": seed, "workers": 1}
    study = jd.study(sizes, store=folder / f"{lattice}-{seed}", **options, progress=False)
    fit = jd.thermo.scaling(study).drop_dims(["size", "point"])
    fit["seconds"] = study["cpu_seconds"].sum().item()
    figures = (f"{fit[name].item():.5f} ± {fit[f'{name}_error'].item():.5f}" for name in NAMES)
    print(f"{seed:3}", *figures, f"quality {fit.quality:.2f}", f"{fit.seconds:.0f} s", sep="   ")
    return fit


def main(folder: str, lattice: str, seeds: str = "1", tolerance: str = "0.01") -> int:
    runs = [fitted(Path(folder), lattice, n + 1, float(tolerance)) for n in range(int(seeds))]
    fits, met = xr.concat(runs, "seed"), []
    for name, known, most in zip(NAMES, LATTICES[lattice][2], SQUARE_MISSES, strict=True):
        miss, error = abs(fits[name].values - known), fits[f"{name}_error"].values
        held = miss < ERRORS_IN_INTERVAL * error
        print(
            f"{name:21} RMS miss {np.sqrt(np.mean(miss**2)):.5f}, worst {miss.max():.5f}, "
            f"median error {np.median(error):.5f}, held {held.sum()} of {len(held)}"
        )
        if lattice == "square":
            met += [miss.max() < most, held.mean() >= LEAST_COVERAGE]
        elif name in NAMES[:2]:
            met += [(miss < 2 * error).all(), error.max() < CUBIC_NU_ERROR]
    met.append(fits["seconds"].max() < MOST_SECONDS)
    print(f"{fits.seconds.mean():.0f} CPU-seconds a seed: {'met' if all(met) else 'MISSED'}")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if 3 <= len(sys.argv) <= 5 else __doc__)
