"""The rows that a file's constraints refuse, and those that go with them."""

import sqlite3
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from cmjax.data.database import ForeignKey, Names
from cmjax.data.formats.sqlite.reader import declared_columns
from cmjax.data.formats.sqlite.statements import quoted
from cmjax.data.notation import tidy
from cmjax.data.notices import counted, notify
from cmjax.errors import CmjaxError

Losses = dict[str, Counter[str]]  # For each table, how many rows each cause has cost.

_REMEDY = "To keep a constraint in all rows, name it under --add-rule."


def delete_orphans(file: sqlite3.Connection, keys: Sequence[ForeignKey], losses: Losses) -> None:
    """Those of rows that were left out, to any depth. They are added to `losses`."""
    keys = [key for key in keys if key.child in losses]
    # Each table that has lost rows, with the constraint that began it.
    origins = {name: f"{name}: {_main(causes)}" for name, causes in losses.items() if causes}
    waiting = list(origins)
    while waiting:
        parent = waiting.pop()
        for key in (key for key in keys if key.parent == parent):
            if deleted := _delete_without_parent(file, key):
                cause = f"their parents were left out, starting in {origins[parent]}"
                losses[key.child][cause] += deleted
                origins.setdefault(key.child, origins[parent])
                waiting.append(key.child)


def require_most_rows(sizes: Mapping[str, int], losses: Losses, path: Path) -> None:
    """A smaller loss gives a warning."""
    reports = {
        name: f"{counted(causes.total(), 'row')} of the {sizes[name]:,} in {name} had to be left "
        f"out ({_main(causes)})."
        for name, causes in losses.items()
        if causes
    }
    if ruined := [reports[name] for name in reports if 2 * losses[name].total() > sizes[name]]:
        raise CmjaxError(
            f"{path} was not written, since a table would lose most of its rows. "
            f"{' '.join(ruined)} {_REMEDY} Or give a folder under --out, which has no constraints."
        )
    for report in reports.values():
        notify(f"{report} {_REMEDY}")


def _delete_without_parent(file: sqlite3.Connection, key: ForeignKey) -> int:
    """As SQLite matches them: a key with a NULL needs no parent, and the parent's column gives
    the collation and, because of the +, the affinity.
    """
    child, parent = quoted(key.child), quoted(key.parent)
    columns = [f"{child}.{name}" for name in _as_declared(file, key.child, key.columns)]
    keys = _as_declared(file, key.parent, key.keys)
    is_complete = " AND ".join(f"{column} NOTNULL" for column in columns)
    matches = " AND ".join(
        f"cmjax_parent.{name} = +{column}" for name, column in zip(keys, columns, strict=True)
    )
    file.execute(f"CREATE INDEX cmjax_keys ON {parent} ({', '.join(keys)})")  # It may have none.
    deleted = file.execute(
        f"DELETE FROM {child} WHERE {is_complete} "
        f"AND NOT EXISTS (SELECT 1 FROM {parent} AS cmjax_parent WHERE {matches})"
    ).rowcount
    file.execute("DROP INDEX cmjax_keys")
    return deleted


def _as_declared(file: sqlite3.Connection, table: str, names: Names) -> list[str]:
    """Quoted, and with any padding that reading took off."""
    declared = {tidy(name): name for name, *_ in declared_columns(file, table)}
    return [quoted(declared.get(name, name)) for name in names]


def _main(causes: Counter[str]) -> str:
    return causes.most_common(1)[0][0]
