"""Joining the processes of other hosts, and leaving them."""

import atexit
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cmjax.errors import CmjaxError

_PARTING_SECONDS = 5.0


@contextmanager
def joined(coordinator: str | None, processes: int | None, index: int | None) -> Iterator[None]:
    import jax

    if (coordinator, processes, index) == (None, None, None):
        yield
        return
    if not coordinator or ":" not in coordinator or index not in range(processes or 0):
        raise CmjaxError(
            "Training on several hosts needs --coordinator HOST:PORT, --processes N and a "
            "--process-index from 0 to N - 1."
        )
    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    jax.distributed.initialize(coordinator, processes, index)
    try:
        yield
    except BaseException as error:
        atexit.register(_leave, 130 if isinstance(error, KeyboardInterrupt) else 1)
        raise


def _leave(status: int) -> None:
    """At exit JAX would wait minutes for a process that is gone, and then abort."""
    import jax

    parting = threading.Thread(target=jax.distributed.shutdown, daemon=True)
    parting.start()
    parting.join(_PARTING_SECONDS)
    sys.stdout.flush()
    os._exit(status)
