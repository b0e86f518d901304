"""Refusing a fit that would not find room in this machine's memory, before it begins."""

import os
from contextlib import suppress
from pathlib import Path

from trafficcli.errors import UserError

__all__ = ["require_memory"]

GB = 2**30
# Below this many sensors, every model fits in a laptop.
MANY_SENSORS = 500
FOR_MANY = "model=anyroad, mlp and gru_kf take any number of sensors"
# A container or a cluster job may be allowed less than the machine has.
CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_allowed() -> float:
    """In bytes; infinite where the system does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        if (address_limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(address_limit)
    return min(limits)


def require_memory(what: str, needed: float, sensors: int, remedy: str = "") -> None:
    """needed: in bytes. remedy: what else the user could do, as a sentence."""
    if needed > (allowed := memory_allowed()):
        raise UserError(
            f"{what} would need about {needed / GB:,.0f} GB for {sensors:,} sensors, and this "
            f"machine has {allowed / GB:,.0f} GB. Choose fewer with dataset.sensors=[...], or "
            f"another model: {FOR_MANY}. {remedy}".strip()
        )
