"""The parameters that give a band run's checkpoints their meaning.

The constants elsewhere in this folder only shape the weights, and any weights are valid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from jdos_dask.engine.tuning import Tuning


@dataclass(frozen=True)
class BandTuning(Tuning):
    # The bands.
    least_width: int = 12
    ample_width: int = 512
    """Few bands make long chains, which slow modes need more than they need many."""
    most_bands: int = 96
    most_cells: int = 2**20 + 2**10
    most_band_tallies: int = 5_300_000
    """These bound the checkpoints and the stitch of a band that is wider than `least_width`."""
    quick_nodes: int = 1024
    slowness: float = 0.6
    """Larger graphs relax more slowly. They need wider bands, and rounds longer by this power."""
    cluster_growth: float = 1.3
    """A spin cluster must be this much larger than one inside it, which bounds their total size."""
    margin_share: float = 1 / 12
    """Each margin's rows over N. On a torus, droplets and stripes compete over 0.07 N rows."""
    most_tallies: int = 2**27
    ample_classes: int = 64
    """More are counted only if they cost little, or most sites need them."""
    least_classes: int = 10
    """Past `most_tallies` a band counts only some Δk, but at least so many."""
    far_spacing: float = 0.25
    """And a few more for the hubs' flips, each larger than the last by this share. 0 for none."""

    # The nominal prices of a sweep.
    attempt_ns: float = 18.0
    block_saving: float = 0.8
    """The share of that which a long block saves."""
    term_ns: float = 0.5
    """For a bond in a site's or a cluster's Δk."""
    count_ns: float = 2.0
    """For a site in a group of classes."""

    # The rounds.
    first_round_seconds: float = 0.012
    """The least; `first_sweeps` for each level, or the time of a stitch, may ask for more."""
    first_sweeps: float = 0.07
    learning_rounds: int = 1
    """The least in which the weights move."""
    waiting_rounds: int = 6
    """Up to this one, a round waits for the stitch of the last."""
    stitch_seconds_per_link: float = 4e-7
    save_seconds_per_link: float = 2.5e-7
    """These nominal costs keep the stitches and the checkpoints a small share of the work."""
    longest_segment_seconds: float = 5.0
    extra_growth: float = 1.0
    extra_growth_links: Sequence[float] = (3e5, 1e6)
    """Between so many links, rounds come to grow by `extra_growth` more, as in format 1."""

    # More walkers for longer rounds.
    fork_seconds: float = 20.0
    """Each walker forks in two when its round would grow longer than this."""
    most_walkers: int = 1024
