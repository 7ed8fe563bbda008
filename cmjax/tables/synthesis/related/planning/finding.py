"""Which columns name the rows of which table: as the user says, as declared, or as found."""

from collections.abc import Sequence
from typing import NamedTuple

from cmjax.data.database import Database, ForeignKey
from cmjax.data.notices import suggestion
from cmjax.errors import CmjaxError
from cmjax.tables.synthesis.related.links import Columns, KeyColumn, Link
from cmjax.tables.synthesis.related.planning.guessing import guess_links

_DECLARED, _GIVEN = "declared", "as given"


class Found(NamedTuple):
    """The links, and what must be refused.

    Attributes:
        dangling: The declared keys that name no row at all. They are replaced like any key.
    """

    links: list[Link]
    dangling: list[KeyColumn]
    problems: list[str]


def find_links(database: Database, columns: Columns, keys: Sequence[str]) -> Found:
    """The user's `keys` come first, then those that are declared, and then those that are found."""
    chosen: dict[str, Link | None] = {}
    found = Found([], [], [])
    for text in keys:
        try:
            column, key = _parsed(text, columns)
            chosen[str(column)] = Link(column, key, _GIVEN) if key else None
        except CmjaxError as error:
            found.problems.append(str(error))
    links = [*filter(None, chosen.values())]
    for declared in database.foreign_keys:
        child, parent = _sides(declared, columns)
        if child and str(child) not in chosen and not _is_emptied(child, columns):
            if parent and (link := Link(child, parent, _DECLARED)).children.any():
                links.append(link)
            else:
                found.dangling.append(child)
    taken = {*chosen, *(str(each.column) for each in links), *map(str, found.dangling)}
    backwards = {(each.key, each.column) for each in links}
    links += [
        each
        for each in guess_links(database, columns)
        if str(each.column) not in taken and (each.column, each.key) not in backwards
    ]
    for link in {str(e): e for e in links if not _is_emptied(e.column, columns)}.values():
        if problem := _why_unusable(link, database, columns):
            found.problems.append(
                f"{problem} Correct it with --key, or turn it off with --key '{link.column}=none'."
            )
        else:
            found.links.append(link)
    return found


def _parsed(text: str, columns: Columns) -> tuple[KeyColumn, KeyColumn | None]:
    """The child's column and the parent's key in a text of --key. `=none` gives no key."""
    named = {str(each): each for of_table in columns.values() for each in of_table.values()}

    def side(written: str) -> KeyColumn:
        names = [written]
        if written not in named:
            table, bracket, listed = written.removesuffix(")").partition("(")
            prefix = f"{table.strip()}." if bracket else ""
            names = [prefix + each.strip() for each in (listed or written).split(",")]
        for unknown in (name for name in names if name not in named):
            alike = [name for name in named if name.startswith(unknown.partition(".")[0] + ".")]
            raise CmjaxError(
                f"A key is CHILD.COLUMN=PARENT.COLUMN, CHILD(A, B)=PARENT(C, D) or "
                f"CHILD.COLUMN=none, and {unknown!r} in {text!r} is no column. "
                f"{suggestion(unknown, alike or named)}"
            )
        if len({named[name].table for name in names}) > 1:
            raise CmjaxError(f"Each side of the key {text!r} must be in one table.")
        return KeyColumn.of([named[name] for name in names])

    left, _, right = (each.strip() for each in text.partition("="))
    column, key = side(left), None if right == "none" else side(right)
    if key and (len(key.names) != len(column.names) or str(key) == str(column)):
        raise CmjaxError(f"The sides of the key {text!r} must be different columns, and as many.")
    return column, key


def _sides(key: ForeignKey, columns: Columns) -> list[KeyColumn | None]:
    """A side is None if its table has no rows, or lacks one of the columns."""
    return [
        KeyColumn.of([columns[table][name] for name in names])
        if len(names) == len(key.columns) and columns.get(table, {}).keys() >= {*names}
        else None
        for table, names in ((key.child, key.columns), (key.parent, key.keys))
    ]


def _is_excluded(column: KeyColumn, columns: Columns) -> bool:
    return any(columns[column.table][name].real.asked == "exclude" for name in column.names)


def _is_emptied(column: KeyColumn, columns: Columns) -> bool:
    """A column that is all gaps names no parent, and one that is excluded will be all gaps."""
    return not len(column.words) or _is_excluded(column, columns)


def _why_unusable(link: Link, database: Database, columns: Columns) -> str | None:
    if _is_excluded(link.key, columns):
        return f"{link.key} is the key in {link}, so it cannot be excluded."
    if not link.key.is_unique and link.as_foreign_key not in database.foreign_keys:
        return f"{link.key} repeats, so {link} names no single parent."
    return None if link.children.any() else f"No value of {link.column} is in {link.key}."
