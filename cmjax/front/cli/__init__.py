"""The command line. Commands import JAX only once they run, so that help is quick."""

import atexit
import functools
import gc
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cyclopts import App, Parameter

from cmjax import __version__
from cmjax.atomic import keeping_results
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.front.cli import comparing, describing, filling, models, outliers, queries, synthesis
from cmjax.interrupts import sigterm_as_interrupt
from cmjax.paths import local_path
from cmjax.workflow.display import note

app = App(
    name="cmjax",
    help="Continuous mixtures of tractable probabilistic models.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)
COMMANDS: tuple[Callable[..., None], ...] = (
    models.train,
    models.compile,
    models.evaluate,
    queries.score,
    filling.impute,
    queries.sample,
    synthesis.synthesize,
    outliers.outliers,
    describing.describe,
    comparing.compare,
    queries.query,
    queries.probability,
    queries.inpaint,
    models.info,
)
_OBJECTS_PER_COLLECTION = 100_000
_TAKING_TEXT = frozenset(
    {"--missing", "--also-missing", "--separator", "--sheet", "--given", "--target", "--entity"}
    | {"--categorical", "--continuous", "--integer", "--exclude", "--add-rule", "--drop-rule"}
    | {"--key", "--public", "--show", "--formula"}
)


def _with_local_paths(command: Callable[..., None]) -> Callable[..., None]:
    """Check every path of a command. A shell leaves the `~` of `--out=~/run` as it is."""

    def checked(value: Any) -> Any:
        return local_path(value) if isinstance(value, Path) else value

    @functools.wraps(command)
    def run(*positional: Any, **flags: Any) -> None:
        with keeping_results():
            command(*map(checked, positional), **{name: checked(flags[name]) for name in flags})

    return run


for position, command in enumerate(COMMANDS):
    app.command(_with_local_paths(command), sort_key=position)


def _routed(words: Sequence[str]) -> Sequence[str]:
    """Commands may do without a flag that they otherwise require."""
    command, flags = list(words[:1]), {word.partition("=")[0] for word in words}
    # A query that asks nothing of a target column asks for its conditions' probability.
    if command == ["query"] and not flags & {"--target", "--between", "--help", "-h"}:
        return ["probability", *words[1:]]
    if command == ["synthesize"] and "--plan" in words and "--out" not in flags:
        return ["synthesize", f"--out={synthesis.UNWRITTEN}", *words[1:]]
    return words


def _with_dashed_values(words: Sequence[str]) -> list[str]:
    """`--missing -` as `--missing=-`, or else the value would be taken for a flag."""
    found, flag = list[str](), ""
    for word in words:
        if re.match(r"--[a-z]|-h$", word):
            flag = word.partition("=")[0]
        elif word.startswith("-") and flag in _TAKING_TEXT:
            if found[-1] == flag:
                found.pop()
            word = f"{flag}={word}"
        found.append(word)
    return found


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake gives one message."""
    if arguments is None:  # The process is ours. Importing and tracing make millions of objects.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)  # Python would go through them all once more as it ends.
    with warnings.catch_warnings(), sigterm_as_interrupt():
        warnings.simplefilter("default", CmjaxWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        try:
            app(_routed(_with_dashed_values(sys.argv[1:] if arguments is None else arguments)))
        except BrokenPipeError:
            # The reader has had enough. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (CmjaxError, OSError) as error:
            note(f"error: {error}")
            return 1
        except (MemoryError, RuntimeError) as error:
            # A device that is full raises an error of JAX's own, which is not imported here.
            if isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            note("error: Out of memory. Use fewer --points, or a smaller --batch-size.")
            return 1
        except KeyboardInterrupt as interrupt:
            note(f"Interrupted. {interrupt}")
            return 130
    return 0
