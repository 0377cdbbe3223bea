"""How much memory this process may still take."""

import contextlib
import resource
from pathlib import Path

import psutil

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_NEGLIGIBLE_BYTES = 2**25  # less than a compilation takes, and the limits are slow to look up


def fits_in_memory(size: int) -> bool:
    return size < _NEGLIGIBLE_BYTES or size <= memory_left()


def memory_left() -> int:
    """The room under the machine's memory, its control groups' limits and `ulimit -v`."""
    used = psutil.Process().memory_info()
    left = min([psutil.virtual_memory().total, *_cgroup_limits()]) - used.rss
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(left, address_space - used.vms) if address_space > 0 else left


def _cgroup_limits() -> list[int]:
    """A batch job's limit is set on a group some levels above its processes' own."""
    limits = []
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            for folder in group, *group.parents:
                with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                    limits.append(int((_CGROUP_ROOT / controllers / folder / name).read_text()))
    return limits
