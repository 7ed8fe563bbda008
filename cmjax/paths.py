"""Turn a path as a user wrote it into a path on this machine."""

import os
import re
from pathlib import Path

from cmjax.errors import CmjaxError

PathLike = str | os.PathLike[str]

# One slash is enough, as pathlib makes gs:/x of gs://x. One letter is a Windows drive.
_URL = re.compile(r"(?P<scheme>[a-z][a-z0-9+.-]+):(?P<slashes>/+)(?P<rest>.*)", re.I | re.S)


def local_path(path: PathLike) -> Path:
    """Expand a leading `~`, and refuse a URL, which would pass for a folder named `gs:`."""
    if not isinstance(path, str | os.PathLike):
        raise CmjaxError(f"Expected a path, not {type(path).__name__}. Give a string or a Path.")
    text = os.fspath(path)
    if url := _URL.fullmatch(text):
        shown = f"{url['scheme']}:{url['slashes']:/<2}{url['rest']}"
        raise CmjaxError(
            f"{shown} is a URL, and cmjax reads and writes local files only. Give a local path, "
            "and copy the files there or from there."
        )
    # Unlike Path.expanduser, this leaves a name such as ~draft.csv as it is.
    return Path(os.path.expanduser(text))
