"""Refusing work that cannot fit, before it starts."""

from contextlib import suppress
from pathlib import Path

from cmjax.errors import CmjaxError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_USABLE = 0.8


def usable_bytes() -> int:
    """The share of the machine's, or the container's, memory that one job may plan on."""
    import psutil

    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):
        total = min(total, int(_CONTAINER_LIMIT.read_text()))
    return int(_USABLE * total)


def require_memory(action: str, count: int, unit: str, bytes_each: int) -> None:
    """Refuse `action` on `count` units, saying its size and how many would fit."""
    usable = usable_bytes()
    if count * bytes_each > usable:
        raise CmjaxError(
            f"{action} {count:,} {unit} needs about {count * bytes_each / 1e9:,.1f} GB, but only "
            f"{usable / 1e9:.1f} GB of memory can be used. At most {usable // bytes_each:,} "
            f"{unit} would fit."
        )
