"""How hard the compiler tries. On a small table, optimizing a program takes longer than it saves.

The effort changes no result beyond rounding. Callers choose it from the size of their work and
never from a clock, so the same call always gives the same answer.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, update_wrapper
from typing import Any

import jax
from jax.stages import Wrapped

from cmjax.core.tools import cpu
from cmjax.core.tools.cpu import Effort

_LITTLE_WORK = 2**25  # Unoptimized, so much takes about a second longer.

_current = ContextVar[Effort | None]("effort", default=None)


def effort_for(work: float, otherwise: Effort = Effort.FULL) -> Effort:
    """`work` counts the floats that are visited, such as rows x components x variables."""
    return Effort.LEAST if work <= _LITTLE_WORK else otherwise


@contextmanager
def compiling_with(effort: Effort) -> Iterator[None]:
    """Set the effort of the functions under `jit_with_effort` that this thread calls."""
    token = _current.set(effort)
    try:
        yield
    finally:
        _current.reset(token)


def is_chosen() -> bool:
    return _current.get() is not None


class jit_with_effort:
    """`jax.jit(function, **arguments)`, which compiles with the effort of each call."""

    def __init__(
        self, function: Callable[..., Any], *, is_step: bool = False, **arguments: Any
    ) -> None:
        update_wrapper(self, function)
        self._plain = jax.jit(function, **arguments)

        @cache
        def jitted(effort: Effort) -> Wrapped:
            if not (options := cpu.compiler_options(effort, is_step)):
                return self._plain
            return jax.jit(function, compiler_options=options, **arguments)

        self._jitted = jitted

    def __call__(self, *positional: Any, **named: Any) -> Any:
        return self._chosen()(*positional, **named)

    def compile_ahead(self, *arguments: Any) -> Future[Any]:
        """Trace now and compile in a thread, so that a call with such arguments finds it done."""
        pool = ThreadPoolExecutor(1)
        compiling = pool.submit(self._chosen().lower(*arguments).compile)
        pool.shutdown(wait=False)
        return compiling

    def _chosen(self) -> Wrapped:
        chosen = self._jitted(_current.get() or Effort.FULL)
        # Only the outermost `jit` takes options.
        return self._plain if chosen is not self._plain and _is_inside_jit() else chosen


def _is_inside_jit() -> bool:
    return isinstance(jax.device_put(0), jax.core.Tracer)
