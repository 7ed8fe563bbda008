"""Tables whose rows follow from those of others: full-text indices, and what triggers fill."""

import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress

from cmjax.data.formats.sqlite import statements as sql
from cmjax.data.formats.sqlite.statements import quoted

Execute = Callable[[str], object]

_FEED = "cmjax_feed"


def derived_tables(
    file: sqlite3.Connection, statements: Sequence[str], candidates: Collection[str]
) -> list[str]:
    """Those that hold just what the triggers would put there. A log with a past does not."""
    made_by = {sql.name_of(each): each for each in statements if each.startswith(sql.TABLE)}
    found = [
        name
        for name in filled_by_triggers(statements, candidates)
        if _is_reproduced(file, statements, name, made_by[name])
    ]
    # One that follows from another of them would have to wait for it.
    lower = {name.lower() for name in found}
    second_hand = {each.target for each in sql.reactions(statements) if each.source in lower}
    return [name for name in found if name.lower() not in second_hand]


def filled_by_triggers(statements: Sequence[str], tables: Collection[str]) -> list[str]:
    reactions = sql.reactions(statements)
    targets = {each.target for each in reactions if each.adds_rows and each.source != each.target}
    return [name for name in tables if name.lower() in targets]


def replay(
    file: sqlite3.Connection, statements: Sequence[str], table: str, execute: Execute
) -> None:
    """Do to this table, and to no other, what the triggers would have done for each row.

    Their steps are hung on a temporary table, through which the rows are then passed.
    """
    reactions = [each for each in sql.reactions(statements) if each.target == table.lower()]
    for source in dict.fromkeys(each.source for each in reactions):
        rows = f"main.{quoted(source)}"
        file.execute(f"CREATE TEMP TABLE {_FEED} AS SELECT * FROM {rows} WHERE 0")
        for number, each in enumerate(each for each in reactions if each.source == source):
            file.execute(
                f"CREATE TEMP TRIGGER {_FEED}_{number} AFTER INSERT ON {_FEED} {each.condition} "
                f"BEGIN {'; '.join(each.steps)}; END"
            )
        columns = quoted(*(name for _, name, *_ in file.execute(f"PRAGMA table_info({_FEED})")))
        rowid = "_rowid_, " if _has_rowid(file, rows) else ""
        execute(f"INSERT INTO {_FEED} ({rowid}{columns}) SELECT {rowid}* FROM {rows}")
        file.execute(f"DROP TABLE {_FEED}")


@contextmanager
def whole_or_undone(file: sqlite3.Connection) -> Iterator[None]:
    file.execute("SAVEPOINT attempt")
    try:
        yield
    except sqlite3.Error:
        if file.in_transaction:
            file.execute("ROLLBACK TO attempt")
        raise
    finally:
        if file.in_transaction:
            file.execute("RELEASE attempt")


def _is_reproduced(
    file: sqlite3.Connection, statements: Sequence[str], table: str, made_by: str
) -> bool:
    real, twin = f"main.{quoted(table)}", f"temp.{quoted(table)}"
    differences = (
        f"SELECT (SELECT count(*) FROM {real}) != (SELECT count(*) FROM {twin}) "
        f"OR EXISTS (SELECT * FROM {real} EXCEPT SELECT * FROM {twin})"
    )
    with suppress(sqlite3.OperationalError, sqlite3.IntegrityError), whole_or_undone(file):
        file.execute(made_by.replace(sql.TABLE, "CREATE TEMP TABLE", 1))  # It hides the real one.
        replay(file, statements, table, file.execute)
        ((differs,),) = file.execute(differences).fetchall()
        file.execute(f"DROP TABLE {twin}")
        return not differs
    return False


def _has_rowid(file: sqlite3.Connection, table: str) -> bool:
    with suppress(sqlite3.OperationalError):
        file.execute(f"SELECT _rowid_ FROM {table} WHERE 0")
        return True
    return False
