"""Refusing work that cannot fit in memory, before it starts."""

import os
import re
from contextlib import suppress
from pathlib import Path

from heatrb.common.errors import InputError

_ALWAYS_FITS = 2e8  # bytes; smaller requests are not worth a look at the system


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise InputError if `needed` bytes are not free.

    `needed` should err on the low side, so that nothing is refused that would have run.
    """
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        raise InputError(
            f"{what} needs at least {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are "
            f"free. {remedy}"
        )


def available_memory() -> float:
    """The bytes that this process can still get, within its shell's and container's limits."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(1024 * sum(_field("/proc/meminfo", n) for n in ("MemAvailable", "SwapFree")))
    with suppress(OSError, ValueError):
        allowed = _field("/proc/self/limits", "Max address space")
        limits.append(allowed - 1024 * _field("/proc/self/status", "VmSize"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            allowed = int(Path("/sys/fs/cgroup", name).read_text())
            limits.append(allowed - 1024 * _field("/proc/self/status", "RssAnon"))
    return max(0.0, min(limits))


def _field(file: str, name: str) -> int:
    """The number after a name in a /proc file. Raises ValueError if it is missing or unlimited."""
    found = re.search(rf"(?m)^{name}:?\s+(\S+)", Path(file).read_text())
    return int(found[1] if found else "")
