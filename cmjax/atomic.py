"""Write a file so that a crash or a full disk never damages the one that was there."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cmjax.errors import CmjaxError
from cmjax.paths import PathLike, local_path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path to write, which takes the place of `path` if the block succeeds.

    The temporary name ends like `path`, for writers that choose a format by suffix. Missing
    folders are made. A failure of the disk is raised as a `CmjaxError`.
    """
    target = local_path(path)
    if target.is_dir():
        raise CmjaxError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    draft = None
    try:
        if target.exists() and not target.is_file():
            yield target  # A pipe or a device has no earlier content, and must not be renamed over.
            return
        name, target = target.name, target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(4)}-{name[-60:]}")
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CmjaxError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a writable place with enough free space."
        ) from error
    finally:
        if draft is not None:
            with suppress(OSError):
                draft.unlink()


def is_writable(folder: Path) -> bool:
    """Whether a file could be made there, once any missing folders are."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True
