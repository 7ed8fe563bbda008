"""Make a schema without the collations, functions and modules that its application brings."""

import re
import sqlite3
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from typing import Any

from cmjax.data.formats.sqlite import statements as sql
from cmjax.data.formats.sqlite.opening import connect
from cmjax.data.notices import listing

_BUILT_IN = ("BINARY", "NOCASE", "RTRIM")
_LACKING = re.compile(
    r"(?:no such|unknown) (?P<kind>collation|function|module|tokenizer)(?: sequence)?: "
    r"(?P<name>.*?)(?:\(\))?$"
)


def add_collations(file: sqlite3.Connection) -> None:
    """Those that its tables name. Without them, one WITHOUT ROWID cannot even be read."""
    for _, name in file.execute("PRAGMA collation_list").fetchall():
        if name.upper() not in _BUILT_IN:
            file.create_collation(name, _alphabetical)


class StandIns:
    """Runs statements, and remembers what SQLite lacked for them."""

    def __init__(self, statements: Sequence[str]) -> None:
        self.statements = statements
        self.collations: list[str] = []
        self.functions: list[str] = []
        self.left_out: dict[str, str] = {}  # Each name, with the reason.

    def empty_database(self, uri: str) -> sqlite3.Connection:
        """Without its triggers, which would act on the rows to come."""
        indices = [each for each in self.statements if each.startswith(sql.INDEX)]
        # A full-text index may take its columns from a table or a view that was made after it.
        virtual = [each for each in self.statements if each.startswith(sql.VIRTUAL_TABLE)]
        later = (*sql.INDEX, sql.VIRTUAL_TABLE, sql.TRIGGER)
        with closing(self._connected(uri)) as file:
            for statement in (each for each in self.statements if not each.startswith(later)):
                self.execute(file, statement)
        # A new connection has no functions, so no index is made that would hold wrong values.
        file = self._connected(uri)
        for statement in (*indices, *virtual):
            self.execute(file, statement, may_be_left_out=True)
        for name in self.functions:
            self._add_function(file, name)
        return file

    def add_triggers(self, file: sqlite3.Connection) -> None:
        """One that names a table that was left out would make every change of its own fail."""
        gone = {name.lower() for name in self.left_out}
        for statement in (each for each in self.statements if each.startswith(sql.TRIGGER)):
            if named := gone.intersection(sql.words_of(statement)):
                self.left_out[sql.name_of(statement)] = f"it uses {min(named)}"
            else:
                file.execute(statement)

    def execute(
        self, file: sqlite3.Connection, statement: str, *, may_be_left_out: bool = False
    ) -> None:
        while True:
            try:
                file.execute(statement)
                return
            except sqlite3.OperationalError as error:
                lacking = _LACKING.search(str(error))
                kind, name = lacking.groups() if lacking else ("", "")
                if kind == "collation" and name not in self.collations:
                    self.collations.append(name)
                    file.create_collation(name, _alphabetical)
                elif kind and may_be_left_out:
                    self.left_out[sql.name_of(statement)] = f"it needs the {kind} {name}"
                    return
                elif kind == "function" and name not in self.functions:
                    self.functions.append(name)
                    self._add_function(file, name)
                else:
                    raise

    def warnings(self) -> Iterator[str]:
        lacks = f"SQLite {sqlite3.sqlite_version} lacks"
        if self.collations:
            yield (
                f"{lacks} the collations {listing(self.collations)}, so their indices are in "
                "alphabetical order. Run REINDEX once in the application that has them."
            )
        if self.functions:
            yield (
                f"{lacks} the functions {listing(self.functions)}. A CHECK that calls one was not "
                "tested. Values that are stored from one, as in a generated column, are wrong "
                "until the application updates their rows."
            )
        if self.left_out:
            reasons = ", ".join(f"{name} ({why})" for name, why in self.left_out.items())
            yield f"{lacks} what these need, so create them in your application: {reasons}."

    def _connected(self, uri: str) -> sqlite3.Connection:
        file = connect(uri)
        # Until it is complete, the file is a draft that no crash can spoil.
        file.execute("PRAGMA synchronous = OFF")
        file.execute("PRAGMA journal_mode = MEMORY")
        for name in self.collations:
            file.create_collation(name, _alphabetical)
        return file

    def _add_function(self, file: sqlite3.Connection, name: str) -> None:
        """NULL passes a CHECK. Elsewhere the first argument keeps NOT NULL and UNIQUE."""
        is_checked = any(name.lower() in sql.words_in_checks(each) for each in self.statements)

        def stand_in(first: Any = None, *_: Any) -> Any:
            return None if is_checked else first

        file.create_function(name, -1, stand_in, deterministic=True)


def _alphabetical(one: str, other: str) -> int:
    return (_sort_key(one) > _sort_key(other)) - (_sort_key(one) < _sort_key(other))


@lru_cache(2**16)
def _sort_key(text: str) -> tuple[str, str]:
    """Case and accents only break ties, as in most collations for people."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each)), text
