"""Write files so that a crash or a full disk never damages the ones that were there."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cmjax.errors import CmjaxError
from cmjax.paths import PathLike, local_path


class _Draft(NamedTuple):
    path: Path  # As the user named it.
    target: Path  # Behind any links.
    file: Path
    make_way: Callable[[Path], None] | None


class _Batch(NamedTuple):
    drafts: list[_Draft]
    cleanup: ExitStack


@dataclass
class _Outputs:
    """Those of one command."""

    may_replace: dict[Path, bool] = field(default_factory=dict)
    moved: dict[Path, Path] = field(default_factory=dict)
    complaints: list[str] = field(default_factory=list)


_batch = ContextVar[_Batch | None]("batch", default=None)
_outputs = ContextVar[_Outputs | None]("outputs", default=None)


@contextmanager
def replacing(path: PathLike, make_way: Callable[[Path], None] | None = None) -> Iterator[Path]:
    """Give a temporary path to write, which takes the place of `path` if the block succeeds.

    The temporary name ends like `path`, for writers that choose a format by suffix. Missing
    folders are made. `make_way` is called with `path` at the last moment. A failure of the disk
    is raised as a `CmjaxError`.
    """
    named = local_path(path)
    with together() as batch, _reported(named):
        target = named.resolve()
        if named.is_dir() and target not in _current().may_replace:
            raise CmjaxError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if named.exists() and not (named.is_file() or named.is_dir()):
            yield named  # A pipe or a device has no earlier content, and must not be renamed over.
            return
        for folder in reversed([each for each in target.parents if not each.exists()]):
            folder.mkdir(exist_ok=True)
            batch.cleanup.callback(_quietly, folder.rmdir)  # Only if it stays empty.
        draft = _hidden_beside(target, named.name)
        draft.touch(exist_ok=False)
        batch.cleanup.callback(_quietly, draft.unlink)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        batch.drafts.append(_Draft(named, target, draft, make_way))


@contextmanager
def together() -> Iterator[_Batch]:
    """All files that are written in the block take their places at its end, or none does."""
    if outer := _batch.get():
        yield outer
        return
    with ExitStack() as cleanup:
        batch = _Batch([], cleanup)
        cleanup.callback(_batch.reset, _batch.set(batch))
        yield batch
        try:
            _put_in_place(batch.drafts)
        except CmjaxError as error:
            if not any(each.target in _current().may_replace for each in batch.drafts):
                raise
            _put_aside(batch.drafts, error)


@contextmanager
def keeping_results() -> Iterator[None]:
    """Around a command. If the place of an output that it has `reserved` is taken by the end, the
    output goes into a new folder. The command goes on, and the block then fails with that news.
    """
    outputs = _Outputs()
    token = _outputs.set(outputs)
    try:
        yield
    except CmjaxError as error:
        if not outputs.complaints:
            raise
        outputs.complaints.append(str(error))
    finally:
        _outputs.reset(token)
    if outputs.complaints:
        raise CmjaxError(" ".join(outputs.complaints))


def reserve(path: Path, may_replace: bool) -> None:
    """Name an output of the command before its long work."""
    _current().may_replace[path.resolve()] = may_replace


def written_at(path: Path) -> Path:
    """Where an output, or a folder of them, really went."""
    return _current().moved.get(path, path)


def is_writable(folder: Path) -> bool:
    """Whether a file could be made there, once any missing folders are."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


def _put_in_place(drafts: Sequence[_Draft]) -> None:
    """All old files go before the first new one comes, so not even a power cut mixes them."""
    for draft in drafts:
        may_replace = _current().may_replace.get(draft.target, True)
        if draft.target.is_dir() or (draft.target.exists() and not may_replace):
            raise CmjaxError(f"{draft.path} appeared during the work, and is left as it is.")
    old_files = []
    with ExitStack() as undo:
        for draft in drafts:
            with _reported(draft.path):
                if draft.make_way:
                    draft.make_way(draft.path)
                if draft.target.exists():
                    shutil.copymode(draft.target, draft.file)
                    if len(drafts) > 1:
                        old_files.append(_hidden_beside(draft.target, draft.target.name))
                        undo.callback(_quietly, os.replace, old_files[-1], draft.target)
                        os.replace(draft.target, old_files[-1])
        for draft in drafts:
            with _reported(draft.path):
                if len(drafts) > 1:
                    undo.callback(_take_back, draft)
                os.replace(draft.file, draft.target)
        undo.pop_all()
    for old in old_files:
        _quietly(old.unlink)


def _take_back(draft: _Draft) -> None:
    if not draft.file.exists():
        _quietly(os.replace, draft.target, draft.file)


def _put_aside(drafts: Sequence[_Draft], cause: CmjaxError) -> None:
    outputs, parent = _current(), drafts[0].path.parent
    folder = parent / f"cmjax-{secrets.token_hex(3)}"
    with _reported(drafts[0].path):
        folder.mkdir()
        for draft in drafts:
            outputs.moved[draft.path] = Path(shutil.move(draft.file, folder / draft.path.name))
    outputs.moved[parent] = folder
    place = folder if len(drafts) > 1 else outputs.moved[drafts[0].path]
    outputs.complaints.append(f"{cause} The result is in {place}: move it to where you want it.")


def _current() -> _Outputs:
    return _outputs.get() or _Outputs()


def _hidden_beside(target: Path, name: str) -> Path:
    return target.with_name(f".{secrets.token_hex(4)}-{name[-60:]}")


def _quietly(step: Callable[..., object], *paths: Path) -> None:
    with suppress(OSError):
        step(*paths)


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CmjaxError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a writable place with enough free space."
        ) from error
