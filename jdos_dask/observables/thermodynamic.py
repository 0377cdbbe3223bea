"""The observables of `thermodynamics`. N is the number of spins, and m = Σσ/N."""

from jdos_dask.observables.declaration import Observable, binder_cumulant
from jdos_dask.sites import SPINS

OBSERVABLES = (
    Observable("ln_z", "ln Z", "ln Σ exp(−H/T)", lambda a: a.ln_z),
    Observable(
        "free_energy", "free energy F/N", "−T ln Z / N", lambda a: -a.temperature * a.ln_z / a.n
    ),
    Observable("internal_energy", "internal energy U/N", "⟨H⟩ / N", lambda a: a.energy / a.n),
    Observable("entropy", "entropy S/N", "(ln Z + ⟨H⟩/T) / N", lambda a: a.entropy / a.n),
    Observable(
        "heat_capacity",
        "heat capacity C/N",
        "var(H) / (N T²)",
        lambda a: a.energy_variance / a.temperature / a.temperature / a.n,
        relative=True,
    ),
    Observable("magnetization", "magnetisation ⟨m⟩", "⟨m⟩", lambda a: a.moment / a.n),
    Observable("abs_magnetization", "magnetisation ⟨|m|⟩", "⟨|m|⟩", lambda a: a.abs_moment / a.n),
    Observable(
        "susceptibility",
        "susceptibility χ/N",
        "N var(m) / T",
        lambda a: a.moment_variance / a.temperature / a.n,
        relative=True,
    ),
    Observable(
        "abs_susceptibility",
        "susceptibility of |m|, χ′/N",
        "N var(|m|) / T",
        lambda a: a.abs_moment_variance / a.temperature / a.n,
        relative=True,
    ),
    Observable(
        "binder",
        "Binder cumulant",
        "1 − ⟨m⁴⟩ / (3⟨m²⟩²)",
        lambda a: binder_cumulant(a.moment_squared, a.moment_fourth),
    ),
    Observable(
        "quadrupole",
        "quadrupole moment ⟨s²⟩",
        "⟨Σ s²⟩ / N",
        lambda a: a.quadrupole / a.n,
        applies=lambda site: site.name in SPINS,
    ),
)
