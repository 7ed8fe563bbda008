"""The keys that nobody has declared, by the names of columns and by their values."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from cmjax.data import headers
from cmjax.data.database import Database
from cmjax.tables.entities import personal, vocabulary
from cmjax.tables.synthesis.related.links import Columns, KeyColumn, Link

_BY_NAME, _BY_VALUES = "found by name and values", "found by values"
_BY_ROLE, _BY_WORDS = "found by its role", "found by its words"
SINCE_FORMAT_3 = _BY_ROLE, _BY_WORDS
_GUESSED = _BY_NAME, _BY_VALUES, *SINCE_FORMAT_3

# The share of a column's values that must be its parent's keys, if its name fits and if not.
_LEAST_SHARE_BY_NAME = 0.5
_LEAST_SHARE_BY_VALUES = 0.95
_FEWEST_CODES = 10  # With fewer, two columns could share them by chance.
_KEY_SUFFIXES = ("id", "key", "code", "no", "nr", "num", "number", "uuid", "pk", "fk")
_GENERIC_KEY_NAMES = (*_KEY_SUFFIXES, "index", "unnamed0", "rowid")
_HIGH_START = 100  # Keys that start above this are no counts or codes of something else.

# These are matched against a name in small letters, with spaces between its words.
_RELATIVE = re.compile(r"\b(parent|prev|previous|next|predecessor|successor|original|reply to)$")
_KIN = re.compile(r"\b(referrer|referred by|spouse|partner|father|mother)$")
_SUPERIOR = re.compile(r"\b(manager|mgr|supervisor|boss|mentor|reports to)$")
_PERSON = re.compile(
    r"\b(approver|reviewer|creator|editor|rep|representative|salesperson|clerk|operator|head|lead|"
    r"leader|assigned to)$"
)
_STAFF = re.compile("employee|staff|personnel|worker|user|admin|agent|^emps?$")
_PEOPLE = re.compile("people|person|member|customer|client|patient|student|contact|account|player")


def guess_links(database: Database, columns: Columns) -> Iterator[Link]:
    """For each column, the key that it is most likely to name."""
    candidates = [
        each for of_table in columns.values() for each in of_table.values() if each.may_be_key
    ]
    keys = [each for each in candidates if each.is_unique]
    primary = {
        table: key
        for table in columns
        if (key := _primary_key(database, [each for each in keys if each.table == table]))
    }
    for column in candidates:
        others = (key for key in keys if key.table != column.table and len(key.words) > 1)
        rivals = [(_evidence(column, key), key) for key in others]
        evidence, key = max(rivals, key=lambda pair: pair[0] or (), default=(None, None))
        if key and evidence:
            # Two tables with the same keys could each be the other's parent.
            if not (column in keys and (_evidence(key, column) or ()) > evidence):
                yield Link(column, key, _BY_NAME if evidence[0] else _BY_VALUES)
        elif column is not primary.get(column.table):
            roles = [(_role(column, key), key) for key in primary.values()]
            role, key = max(roles, key=lambda pair: pair[0] or (), default=(None, None))
            if key and role:
                yield Link(column, key, _BY_ROLE)
            elif key := next((k for k in keys if _has_words_of(column, k, database)), None):
                yield Link(column, key, _BY_WORDS)


def plausible(links: Sequence[Link], database: Database) -> list[Link]:
    """Without the found links that others explain. Format 3 kept those."""
    in_composites = {(e.child, name) for e in links if e.column.others for name in e.column.names}

    def is_explained(link: Link) -> bool:
        if link.reason not in _GUESSED:
            return False
        if link.child == link.parent:  # If most rows name themselves, it is a second id.
            return 2 * (link.rows == np.arange(len(link.rows))).sum() > (~link.nulls).sum()
        if _has_primary_key_name(link.key):
            return False
        # A part of a primary key may lack repeats by chance.
        primary = next(iter(database.unique.get(link.parent, ())), ())
        is_part = len(primary) > 1 and link.key.name in primary
        # An order may have its customer's email address beside the key.
        twins = (e for e in links if (e.child, e.parent) == (link.child, link.parent))
        better = (e for e in twins if e.reason not in _GUESSED or _has_primary_key_name(e.key))
        is_copy = any((each.rows == link.rows).all() for each in better)
        return is_part or is_copy or (link.child, link.column.name) in in_composites

    return [each for each in links if not is_explained(each)]


def _primary_key(database: Database, unique: Sequence[KeyColumn]) -> KeyColumn | None:
    """Of one table's columns without repeats."""
    declared = (e for e in unique if database.unique.get(e.table, [()])[:1] == [e.names])
    first = (e for e in unique if e.real.cells.position == 0 and _has_key_suffix(e.name))
    return next(iter([*declared, *filter(_has_primary_key_name, unique), *first]), None)


def _evidence(column: KeyColumn, key: KeyColumn) -> tuple[object, ...] | None:
    """The evidence for this link as a key to sort by, or None if there is too little."""
    is_named = _is_named_after(column, key)
    are_codes = column.real.holds_words and personal.are_codes(key.real)
    if not (is_named or (are_codes and len(column.words) >= _FEWEST_CODES)):
        return None
    share = column.words.isin(key.words).mean()
    if share < (_LEAST_SHARE_BY_NAME if is_named else _LEAST_SHARE_BY_VALUES):
        return None
    is_primary_key = _has_primary_key_name(key)
    is_first = key.real.cells.position == 0
    return is_named, is_primary_key, share, len(key.words), is_first, key.table < column.table


def _role(column: KeyColumn, key: KeyColumn) -> tuple[object, ...] | None:
    """The same for a column that is named after a role, as `approved_by` is, and not a table.

    Numbers from 1 up fit the keys of any table, so the role must suit the table too.
    """
    role, fit = _role_of(column), _fit(column, key)
    are_telling = key.real.holds_words or key.real.evidence.number_counts[0][0] > _HIGH_START
    # Without such an ending it could be a count, or say yes or no.
    is_key_like = _has_key_suffix(column.name) or role.endswith((" by", " to", " via"))
    if fit and is_key_like:
        least = _LEAST_SHARE_BY_NAME
    elif (are_telling and (fit or is_key_like)) or (fit and len(column.words) > 2):
        least = _LEAST_SHARE_BY_VALUES
    else:
        return None
    share = column.words.isin(key.words).mean()
    rank = bool(fit), share >= _LEAST_SHARE_BY_VALUES, fit, share, -len(key.words)
    return rank if share >= least else None


def _fit(column: KeyColumn, key: KeyColumn) -> int:
    """How well the column's role suits the key's table, from 0 for not at all to 4."""
    role, table = _role_of(column), _normalized(key.table)
    if key.table == column.table:
        # `duplicate_ticket_id` names a ticket, but `line_no` does not name a line.
        is_qualified = _is_named_after(column, key) and not _names_table(column.name, key.table)
        is_id = _normalized(column.name).endswith("id")
        if _RELATIVE.search(role) or _KIN.search(role) or (is_qualified and is_id):
            return 4
        if _SUPERIOR.search(role):  # A project's manager is an employee, if there are any.
            return 4 if _STAFF.search(table) else 2
    # As `c_nationkey` is after `n_nationkey`, and `ShipVia` after `Shippers`.
    elif _unprefixed(column.name) == _unprefixed(key.name) not in _GENERIC_KEY_NAMES or (
        role.endswith(" via") and table.startswith(role.removesuffix(" via"))
    ):
        return 4
    names_a_person = any(each.search(role) for each in (_KIN, _SUPERIOR, _PERSON))
    if names_a_person or personal.has_person_header(column.real):
        return 3 if _STAFF.search(table) else 1 if _PEOPLE.search(table) else 0
    return 0


def _role_of(column: KeyColumn) -> str:
    words = headers.words_of(column.name)
    return " ".join(words[:-1] if _has_key_suffix(column.name) else words)


def _has_words_of(column: KeyColumn, key: KeyColumn, database: Database) -> bool:
    """Whether it holds another table's odd words, such as the initials of its staff."""
    is_key = key.real.cells.position == 0 or key.names in database.unique.get(key.table, ())
    if not (is_key and key.table != column.table and column.real.holds_words):
        return False
    if column.is_unique or len(column.words) < 2 or min(map(len, column.words)) < 2:
        return False
    share = np.mean(column.words.isin(key.words)[column.codes[column.codes >= 0]])
    return share >= _LEAST_SHARE_BY_VALUES and not vocabulary.what_is_public(
        column.real.words, column.name
    )


def _has_key_suffix(name: str) -> bool:
    words = headers.words_of(name)
    return len(words) > 1 and (words[-1] in _KEY_SUFFIXES or words[-1].endswith("key"))


def _is_named_after(column: KeyColumn, key: KeyColumn) -> bool:
    """As `customer_id` is named after `customers.id`, and `home_team_id` after `teams.team_id`."""
    column_name, key_name = _normalized(column.name), _normalized(key.name)
    is_identifier = personal.has_identifier_header(key.real) or personal.are_codes(key.real)
    if _has_primary_key_name(key):
        is_after = _names_table(column.name, key.table, anywhere=True)
        return is_after or (column_name == key_name and key_name not in _GENERIC_KEY_NAMES)
    if column_name == key_name:
        return is_identifier or (not column.is_unique and key.real.cells.position == 0)
    return is_identifier and column_name.endswith(key_name)


def _has_primary_key_name(key: KeyColumn) -> bool:
    return _normalized(key.name) in _GENERIC_KEY_NAMES or _names_table(key.name, key.table)


def _names_table(column: str, table: str, *, anywhere: bool = False) -> bool:
    """Whether the column is named after the table, as `team` and `team_id` are after `teams`."""
    name = _normalized(table)
    singulars = {name, name.removesuffix("s"), name.removesuffix("es"), re.sub("ies$", "y", name)}
    names = {stem + suffix for stem in singulars for suffix in _KEY_SUFFIXES}
    names |= {f"id{stem}" for stem in singulars}
    header = _normalized(column)
    return header in names | singulars or (anywhere and header.endswith(tuple(names)))


def _unprefixed(name: str) -> str:
    return _normalized(re.sub(r"^\w\w?_", "", name))


def _normalized(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
