"""A name into local files: the catalog of known sets, downloads, folders of splits and TFDS."""

from cmjax.data.sources.splits import WHOLE, Stored, find_splits

__all__ = ["WHOLE", "Stored", "find_splits"]
