"""What no pragma tells of a statement, read from its text.

SQLite stores each statement as it was typed, but for its first words, such as `CREATE TABLE`.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate, takewhile
from typing import NamedTuple

TABLE, VIRTUAL_TABLE, TRIGGER = "CREATE TABLE", "CREATE VIRTUAL TABLE", "CREATE TRIGGER"
INDEX = ("CREATE INDEX", "CREATE UNIQUE INDEX")

_QUOTED = r"""(?>(?:'[^']*')+|(?:"[^"]*")+|(?:`[^`]*`)+|\[[^\]]*\])"""
_NAME = rf"(?>{_QUOTED}|(?:[\w$]|[^\x00-\x7f])+)"
_FLAGS = re.IGNORECASE | re.DOTALL
_CREATED = re.compile(rf"CREATE (?:VIRTUAL |UNIQUE )?\w+\s*({_NAME})")
_VIRTUAL = re.compile(rf"{VIRTUAL_TABLE}\s*({_NAME})\s*USING\s*({_NAME})\s*(?:\((.*)\))?", _FLAGS)
_CONTENT = re.compile(rf"\s*content\s*=\s*({_NAME})", _FLAGS)
_ON_INSERT = re.compile(
    rf"{TRIGGER}\s*{_NAME}\s*(?:BEFORE|AFTER)?\s*INSERT\s+ON\s*(?:{_NAME}\s*\.\s*)?({_NAME})"
    rf"((?>{_NAME}|.)*?)(?<!\.)BEGIN\b(.*)END",
    _FLAGS,
)
_CHANGE = re.compile(
    rf"\s*(?:INSERT|REPLACE|UPDATE|DELETE)(?:\s+OR\s+\w+)?(?:\s+(INTO|FROM)\b)?\s*({_NAME})", _FLAGS
)


class VirtualTable(NamedTuple):
    """`content` is the table or view whose text it indexes, if it keeps none itself."""

    name: str
    module: str
    content: str


class Reaction(NamedTuple):
    """What a trigger does to the table `target` for each new row of `source`."""

    source: str
    target: str
    condition: str
    steps: list[str]
    adds_rows: bool


def quoted(*names: str) -> str:
    return ", ".join('"' + name.replace('"', '""') + '"' for name in names)


def name_of(statement: str) -> str:
    """Of what it creates."""
    found = _CREATED.match(_without_comments(statement))
    return unquoted(found[1]) if found else ""


def words_of(statement: str) -> list[str]:
    """Its names, keywords and brackets, in lower case."""
    words = re.findall(rf"{_NAME}|[()]", _without_comments(statement))
    return [unquoted(word).lower() if word[1:-1] not in ("(", ")") else word for word in words]


def words_in_checks(statement: str) -> Iterator[str]:
    words = words_of(statement)
    for start in (place + 1 for place, word in enumerate(words) if word == "check"):
        depths = accumulate((word == "(") - (word == ")") for word in words[start:])
        yield from words[start : start + len(list(takewhile(bool, depths)))]


def virtual_tables(statements: Iterable[str]) -> Iterator[VirtualTable]:
    for statement in statements:
        if found := _VIRTUAL.match(_without_comments(statement)):
            module = unquoted(found[2]).lower()
            options = _split(found[3] or "", ",") if module in ("fts4", "fts5") else []
            contents = (unquoted(each[1]) for each in map(_CONTENT.match, options) if each)
            yield VirtualTable(unquoted(found[1]), module, next(contents, ""))


def reactions(statements: Iterable[str]) -> Iterator[Reaction]:
    """With the names of tables in lower case."""
    for statement in statements:
        if not (trigger := _ON_INSERT.match(_without_comments(statement))):
            continue
        by_target: dict[str, list[re.Match[str]]] = {}
        for change in filter(None, map(_CHANGE.match, _split(trigger[3], ";"))):
            by_target.setdefault(unquoted(change[2]).lower(), []).append(change)
        for target, changes in by_target.items():
            steps = [change.string for change in changes]
            adds_rows = any((change[1] or "").upper() == "INTO" for change in changes)
            yield Reaction(unquoted(trigger[1]).lower(), target, trigger[2], steps, adds_rows)


def _without_comments(statement: str) -> str:
    return re.sub(rf"(?s)({_QUOTED})|--[^\n]*|/\*.*?\*/", lambda found: found[1] or " ", statement)


def _split(text: str, separator: str) -> list[str]:
    return re.findall(rf"(?:{_QUOTED}|[^{separator}])+", text)


def unquoted(name: str) -> str:
    if name[0] in "'\"`":
        return name[1:-1].replace(name[0] * 2, name[0])
    return name[1:-1] if name[0] == "[" else name
