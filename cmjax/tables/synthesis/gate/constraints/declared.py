"""What a SQLite table asks of each of its columns. SQLite itself judges the cells, in memory."""

import re
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from cmjax.data.database import Database
from cmjax.data.formats.sqlite.statements import TABLE, name_of, quoted, unquoted
from cmjax.data.notation import tidy

_TOKEN = re.compile(
    r"--[^\n]*|/\*.*?(?:\*/|\Z)"  # Comments,
    r"""|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^]]*]"""  # text and names in quotes,
    r"|\d+\.?\d*(?:[eE][-+]?\d+)?(?![\w$])|[\w$]+|\s+|.",  # numbers, words, and the rest.
    re.DOTALL,
)
_LITERAL = re.compile(r"-?\d+(\.\d+)?|'[^']*'")
_LENGTH = re.compile(r"CHAR[A-Z ]*\(\s*([1-9]\d*)\s*\)", re.IGNORECASE)


class Check(NamedTuple):
    """The expression of a CHECK, without comments, and the columns that it names."""

    expression: str
    columns: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Constraint:
    """What one column's cells must pass.

    Attributes:
        declared_type: As `NVARCHAR(40)`. `longest` has its number of characters.
        checks: The expressions that name this column alone.
        is_unique: Whether it is part of a unique key.
        is_compared: Whether a CHECK names it together with another column.
        default: Its DEFAULT, if that is a number or a text.
    """

    table: str = "any"
    column: str = "any"
    declared_type: str = ""
    longest: int | None = None
    checks: Sequence[str] = ()
    is_not_null: bool = False
    is_unique: bool = False
    is_compared: bool = False
    default: str | None = None

    @property
    def is_required(self) -> bool:
        return self.is_not_null or not self.passes([None])[0]

    @property
    def texts(self) -> list[str]:
        """Those that its checks spell out. A copy of the schema shows them anyway."""
        return [unquoted(token) for token in self._tokens if token[0] in "'\""]

    @property
    def numbers(self) -> list[float]:
        """Those that its checks spell out."""
        signed = zip(["", *self._tokens], self._tokens, strict=False)
        numbers = ((sign, token) for sign, token in signed if re.fullmatch(r"\d[-+.\deE]*", token))
        return [-float(token) if sign == "-" else float(token) for sign, token in numbers]

    def patterns(self, operator: str) -> list[str]:
        """The texts after LIKE or GLOB."""
        pairs = zip(self._tokens, self._tokens[1:], strict=False)
        return [unquoted(b) for a, b in pairs if a.upper() == operator and b[0] in "'\""]

    def passes(self, cells: Sequence[Any]) -> list[bool]:
        passes = [
            not (self.longest and isinstance(c, str) and len(c) > self.longest) for c in cells
        ]
        for index in self._refused(cells) if self.checks else ():
            passes[index] = False
        return passes

    def _refused(self, cells: Sequence[Any]) -> Iterator[int]:
        checks = "".join(f" CHECK ({each})" for each in self.checks)
        table, column = quoted(self.table), quoted(self.column)
        with closing(sqlite3.connect(":memory:")) as memory:
            memory.execute(f"CREATE TABLE {table} ({column} {self.declared_type}{checks})")
            insert = f"INSERT INTO {table} VALUES (?)"
            for index, cell in enumerate(cells):
                try:
                    memory.execute(insert, [cell])
                except (sqlite3.Error, OverflowError):  # Malformed JSON is no IntegrityError.
                    yield index

    @property
    def _tokens(self) -> list[str]:
        return [token for each in self.checks for token in _tokens(each) if token != " "]


FREE = Constraint()


class _Definition(NamedTuple):
    """Of one table. `columns` has the name, type, NOT NULL and DEFAULT of each."""

    columns: Sequence[tuple[str, str, bool, str | None]] = ()
    checks: Sequence[Check] = ()


def constraints_of(database: Database, table: str) -> Mapping[str, Constraint]:
    """For each column of the table. There are none unless it came from a SQLite file."""
    columns, checks = _definition_of(database, table)
    unique = {name for names in database.unique.get(table, ()) for name in names}
    return {
        tidy(name): Constraint(
            table,
            name,
            declared_type,
            int(length[1]) if (length := _LENGTH.search(declared_type)) else None,
            [each.expression for each in checks if each.columns == (tidy(name),)],
            bool(is_not_null),
            tidy(name) in unique,
            any(tidy(name) in each.columns and len(each.columns) > 1 for each in checks),
            unquoted(default) if default and _LITERAL.fullmatch(default) else None,
        )
        for name, declared_type, is_not_null, default in columns
    }


def checks_of(database: Database, table: str) -> Sequence[Check]:
    """Those of its columns and its own, but for any that calls a function of an application's."""
    return _definition_of(database, table).checks


def _definition_of(database: Database, table: str) -> _Definition:
    for statement in database.definition:
        if statement.startswith(TABLE) and name_of(statement) == table:
            with closing(sqlite3.connect(":memory:")) as memory, suppress(sqlite3.Error):
                bare, expressions = _without_checks(_tokens(statement))
                memory.execute(bare)
                query = 'SELECT name, type, "notnull", dflt_value FROM pragma_table_info(?)'
                columns = memory.execute(query, [table]).fetchall()
                return _Definition(columns, list(_checks(memory, table, expressions)))
    return _Definition()


def _without_checks(tokens: Sequence[str]) -> tuple[str, list[str]]:
    """The statement without checks and collations, so that any SQLite takes it, and the checks."""
    bare, expressions, rest = [], [], iter(tokens)
    for token in rest:
        bare.append(token)
        if token.upper() == "COLLATE":
            next(each for each in rest if each != " ")
            bare.append(" BINARY")
        elif token.upper() == "CHECK":
            inside, depth = "", 0
            for each in rest:
                inside, depth = inside + each, depth + (each == "(") - (each == ")")
                if each == ")" and not depth:
                    break
            expressions.append(inside.strip()[1:-1].strip())
            bare.append("(1)")
    return "".join(bare), expressions


def _checks(memory: sqlite3.Connection, table: str, expressions: Sequence[str]) -> Iterator[Check]:
    """SQLite tells which columns each names, by asking for leave to read them."""
    read: list[str] = []

    def note(action: int, _: str | None, column: str | None, *__: str | None) -> int:
        if action == sqlite3.SQLITE_READ and column:
            read.append(tidy(column))
        return sqlite3.SQLITE_OK

    memory.set_authorizer(note)
    for expression in dict.fromkeys(expressions):
        read.clear()
        with suppress(sqlite3.Error):
            memory.execute(f"SELECT ({expression}) FROM {quoted(table)}")
            yield Check(expression, tuple(dict.fromkeys(read)))


def _tokens(sql: str) -> list[str]:
    """With one space for a comment or for a run of white space."""
    tokens = _TOKEN.findall(sql)
    return [" " if each.isspace() or each.startswith(("--", "/*")) else each for each in tokens]
