"""Find the columns that tell entities apart. In doubt, a column is taken, which reveals less."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Int
from scipy.special import bdtrc

from cmjax.data.notation import tidy
from cmjax.data.notices import listing, notify
from cmjax.errors import CmjaxError
from cmjax.rarity import COMMON
from cmjax.tables.entities import personal
from cmjax.tables.entities.counting import Entities, Key
from cmjax.tables.entities.personal import MANY_VALUES, YEARS, Personal
from cmjax.tables.entities.real_columns import Codes, RealColumn

_BY_CHANCE = 1e-6  # A wide table has thousands of pairs, and none should pass by luck.
_AGREEING = 0.9  # Less than all, since two people can share a birth date, and one can move.
_NEARLY_AS_MANY = 2 / 3  # Lower would take a city with its state for a person.
_MOST_PROBED = 2000


def find_entities(
    columns: Sequence[RealColumn], chosen: str | None, ancestors: Sequence[Key] = ()
) -> Entities:
    """`chosen` is the user's key, or `none`. A child table has its ancestors' keys instead."""
    rows, found = len(columns[0].codes), _keys(columns)
    if ancestors:
        taken = {each.name for each in ancestors}
        others = [key for key in found if key.name not in taken and _is_other(key, ancestors[0])]
        return Entities(rows, [*ancestors, *others])
    if chosen is None:
        return Entities(rows, found)
    if tidy(str(chosen)) != "none":
        key = named_key(columns, chosen)
        # Those that merely repeat the user's key add nothing, and the others protect more.
        others = [each for each in found if each.name != key.name and _is_other(each, key)]
        return Entities(rows, [key, *others])
    if found:
        notify(
            f"With --entity none, each row counts as a person, although {found[0].name!r} looks "
            f"like a key of people. If it is one, the values of anyone with {COMMON} rows show."
        )
    return Entities(rows)


def named_key(columns: Sequence[RealColumn], name: str) -> Key:
    by_name, name = {column.name: column for column in columns}, tidy(str(name))
    if name not in by_name:
        raise CmjaxError(
            f"--entity names the column {name!r}, which the data does not have. "
            f"Give none, or one of {listing(by_name)}."
        )
    return Key(name, _entity_of_rows(by_name[name]), "as --entity says")


def is_identifier(column: RealColumn) -> bool:
    """Whether a key was issued to its entities. A birth date or an income can be a key too."""
    if column.holds_whole_numbers and not personal.are_codes(column):
        return personal.is_evenly_spread(column.evidence.number_counts[0])
    return column.amounts is None or column.holds_whole_numbers


def _keys(columns: Sequence[RealColumn]) -> list[Key]:
    # Whoever names a column under --categorical says that it holds labels, and no people.
    columns = [each for each in columns if each.asked != "categorical" and each.distinct > 1]
    candidates = [_Candidate(each, columns) for each in columns if _repeats(each)]
    ranked = sorted(filter(lambda each: each.reason, candidates), key=_Candidate.rank, reverse=True)
    keys: list[Key] = []
    for each in ranked:
        key = Key(each.column.name, each.entity_of_rows(), str(each.reason), each.files_histories)
        if not keys or (each.is_sure and all(_is_other(key, known) for known in keys)):
            keys.append(key)
    return keys


def _repeats(column: RealColumn) -> bool:
    """Beyond a few duplicates, which change no count by much."""
    counts = column.counts
    if column.holds_numbers:  # Many measures heap at zero, and together.
        counts = counts[column.evidence.number_counts[0] != 0]
    repeats = counts.sum() - len(counts)
    return bool(repeats >= max(0.02 * counts.sum(), COMMON) or counts.max() >= COMMON)


def _is_other(key: Key, known: Key) -> bool:
    """Whether it has many entities, and joins some that the known key tells apart."""
    pairs = np.unique(key.entity.astype(np.int64) * len(key.entity) + known.entity)
    return bool(MANY_VALUES <= key.entity.max() < _AGREEING * len(pairs) - 1)


def _entity_of_rows(column: RealColumn) -> Codes:
    """A row without a key is an entity of its own."""
    lacking = column.codes < 0
    return np.where(lacking, column.distinct + np.cumsum(lacking) - 1, column.codes)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A column with repeated values, and what speaks for its being a key."""

    column: RealColumn
    columns: Sequence[RealColumn]

    @cached_property
    def reason(self) -> str | None:
        if self.column.distinct <= MANY_VALUES:
            return self._fixing if self._describes_a_few_people else None
        if self._has_profile:
            return self._fixing
        if self._is_issued or self._numbers_what_it_fixes:
            return "an identifier that repeats"
        if order := self._order_of_histories:
            return f"{order!r} starts again for each of its values"
        return "its rows stand together, as those of an identifier" if self._is_serial else None

    @property
    def is_sure(self) -> bool:
        """Whether it rests on more than the order of the rows."""
        return self._is_issued or self._has_profile

    @property
    def files_histories(self) -> bool:
        return not self._has_profile and bool(self._order_of_histories)

    def rank(self) -> tuple[bool, bool, int, bool, bool, int]:
        """The best key has many values, is issued, and says the most about each entity."""
        return (
            self.column.distinct > MANY_VALUES,
            self._is_issued or (self._has_profile and is_identifier(self.column)),
            len(self._twins),
            self._is_issued,
            self._stands_together,
            self.column.distinct,
        )

    def entity_of_rows(self) -> Codes:
        """Two people who share a birth date differ in what else it fixes."""
        complete = [] if self._is_issued else [c for c in self._twins if not c.gaps.any()]
        profiles = [_entity_of_rows(self.column), *(each.codes for each in complete)]
        return np.unique(profiles, axis=1, return_inverse=True)[1] if complete else profiles[0]

    @property
    def _fixing(self) -> str:
        return f"it fixes {listing((each.name for each in self._twins or self._fixed), most=3)}"

    @cached_property
    def _is_issued(self) -> bool:
        column = self.column
        if column.asked in ("integer", "continuous") or column.holds_dates:
            return False
        if column.holds_numbers and not column.holds_whole_numbers:
            return False
        if personal.are_codes(column) or personal.has_identifier_header(column):
            return True
        if (kind := personal.what_is_personal(column)) == Personal.NAMES:
            # Strangers share first names, and now and then a full name.
            is_full = personal.has_name_shape(column.words[0])
            return is_full and column.counts.mean() > 1.5
        is_number = kind == Personal.IDENTIFIERS and column.holds_numbers
        return is_number or kind in (Personal.CONTACTS, Personal.ADDRESSES)

    @cached_property
    def _ends(self) -> Int[np.ndarray, "2 probed"]:
        """The first and the last row of values that repeat."""
        counts = self.column.counts
        ends = np.cumsum(counts)
        rows = self._by_value[np.array([ends - counts, ends - 1])[:, counts > 1]]
        return rows[:, :: 1 + rows.shape[1] // _MOST_PROBED]

    @cached_property
    def _by_value(self) -> Int[np.ndarray, " known"]:
        """The rows that have a value, by value and then in the file's order."""
        codes = self.column.codes
        return codes.argsort(kind="stable")[(codes < 0).sum() :]

    @cached_property
    def _fixed(self) -> list[RealColumn]:
        """The columns that have one value for each of its own, and are no formula of it."""
        return [
            other
            for other in self.columns
            if other is not self.column and self._fixes(other) and not self._orders(other)
        ]

    def _fixes(self, other: RealColumn) -> bool:
        first, last = other.codes[self._ends]
        both = (first >= 0) & (last >= 0)
        agreeing, pairs = int((first == last)[both].sum()), int(both.sum())
        if pairs < 2 or agreeing < _AGREEING * pairs:
            return False
        chance = ((other.counts / other.counts.sum()) ** 2).sum()
        is_sure = pairs == self.column.distinct == other.distinct and self._is_issued
        return is_sure or bool(bdtrc(agreeing - 1, pairs, chance) < _BY_CHANCE)

    def _orders(self, other: RealColumn) -> bool:
        """Whether the other rises or falls with it, as a temperature does in other units."""
        if self.column.amounts is None or other.amounts is None or self._is_issued:
            return False
        rows = self._ends[0]
        steps = np.diff(other.amounts[rows[self.column.amounts[rows].argsort()]])
        return not ((steps > 0).any() and (steps < 0).any())

    @cached_property
    def _twins(self) -> list[RealColumn]:
        """The fixed columns that have nearly as many values."""
        return [c for c in self._fixed if c.distinct >= _NEARLY_AS_MANY * self.column.distinct]

    @cached_property
    def _has_profile(self) -> bool:
        """Whether what it fixes tells most of its values apart, as no city's state does."""
        if self._twins or not self._fixed:
            return bool(self._twins)
        firsts = self._by_value[np.cumsum(self.column.counts) - self.column.counts]
        profiles = np.unique([other.codes[firsts] for other in self._fixed], axis=1)
        is_derived = self.column.holds_dates  # A date fixes its own day, month and year.
        return not is_derived and profiles.shape[1] >= _NEARLY_AS_MANY * self.column.distinct

    @property
    def _describes_a_few_people(self) -> bool:
        """A few labels often have a code each, but hardly a date, or two exact numbers."""
        details = sum(each.holds_dates + (each.amounts is not None) for each in self._twins)
        if not self._is_issued:
            return self.column.distinct >= 8 and self.column.amounts is not None and details >= 2
        is_personal = any(map(personal.what_is_personal, [self.column, *self._twins]))
        is_of_people = is_personal or personal.has_role_header(self.column)
        return bool(self._twins) and (details >= 2 or is_of_people)

    @property
    def _numbers_what_it_fixes(self) -> bool:
        """Whether near numbers fix unlike values. Near ages and postcodes fix the same ones."""
        if not self._may_be_serial:
            return False
        return any(
            (np.diff(c.codes[self._ends[0]]) != 0).sum() > 4 * c.distinct for c in self._fixed
        )

    @cached_property
    def _may_be_serial(self) -> bool:
        if not self._may_number_entities:
            return False
        return personal.is_evenly_spread(self.column.evidence.number_counts[0])

    @cached_property
    def _may_number_entities(self) -> bool:
        if self.column.asked not in (None, "exclude") or not self.column.holds_whole_numbers:
            return False
        distinct = self.column.evidence.number_counts[0]
        are_years = YEARS[0] < distinct[0] and distinct[-1] < YEARS[1]
        return bool(distinct[0] >= 0 and not are_years)

    @cached_property
    def _stands_together(self) -> bool:
        codes = self.column.codes[self.column.codes >= 0]
        return bool(np.count_nonzero(np.diff(codes)) < 1.05 * self.column.distinct)

    @property
    def _is_serial(self) -> bool:
        """With fewer values, it could be an age by which the table was sorted."""
        return self.column.distinct > 120 and self._may_be_serial and self._stands_together

    @cached_property
    def _order_of_histories(self) -> str | None:
        """A column that counts each value's rows, or rises within each run of them."""
        is_filed_by = self._may_number_entities and self._stands_together
        if not (self._may_be_serial or is_filed_by or self.column.holds_words):
            return None
        rows = self._by_value[: 10 * _MOST_PROBED]
        within = np.diff(self.column.codes[rows]) == 0
        if within.all() or within.sum() < MANY_VALUES:
            return None
        for other in self.columns:
            if other is self.column or other.amounts is None:
                continue
            amounts, codes = other.amounts[rows], self.column.codes[rows]
            if self._stands_together:
                steps = np.diff(amounts)
                rises = np.mean(steps[within] > 0) > _AGREEING and not (steps[within] < 0).any()
                if rises and np.mean(steps[~within] <= 0) > 0.25:
                    return other.name
            elif amounts.max() < len(rows) and other.distinct < self.column.distinct:
                steps = np.diff(amounts[np.lexsort((amounts, codes))])
                if np.mean(steps[within] == 1) > 0.98:
                    return other.name
        return None
