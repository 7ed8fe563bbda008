"""Give rows their second parents, which were drawn already, each with its number of children.

A row's first parent is the one whose history it is in. The others are dealt, so that each gets
about its number, and so that a row's parents go together as real ones do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from cmjax.core.learning.dependence import Agreement, Grouping
from cmjax.core.learning.tables import corrected_information
from cmjax.data.column_cells import Mask, Numbers
from cmjax.data.database import Names
from cmjax.tables import rare_numbers
from cmjax.tables.entities.counting import entity_of_rows
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.helpers.covariates import BinnedCovariate, Covariate
from cmjax.tables.helpers.order import places_in_runs
from cmjax.tables.synthesis.related.inheritance import Inheritance, Lineage
from cmjax.tables.synthesis.related.links import NONE
from cmjax.tables.variables import NamedColumns, RowNumbers, Variable, rows_at

Counts = Int[np.ndarray, " parents"]

_SAMPLED_ROWS, _BINS = 30_000, 8
_WORTH_MATCHING = 0.02  # Nats.
_ROUNDS_OF_SWAPS = 20
_NOTABLE_LOYALTY = 0.1
_BORNE = 0.1  # Of a table's size. So much may be lacking before common numbers are changed.
_LEEWAY = 0.02  # Of a table's size. Were it exact, it could give away one parent's rare number.


class Side(NamedTuple):
    """What is known of rows before they get this parent, or of the parents that they could get."""

    columns: NamedColumns
    lineage: Lineage

    @property
    def size(self) -> int:
        return len(next(iter(self.lineage.values())))


class Preferences(NamedTuple):
    """The group that each row wants its parent from, or `NONE` for any, and that of each parent.

    If they are `binding`, they hold even where a parent then gets more children than it should.
    """

    wanted: Codes
    offered: Codes
    binding: bool = False


class Bond(NamedTuple):
    """All that a row's parents have in common in every real row.

    Attributes:
        tables: Those in which they have the same ancestor.
        columns: The pairs of their columns that have the same cell besides.
        twins: The pairs that have the same cell because it is such an ancestor's.
    """

    tables: Sequence[str]
    columns: Sequence[tuple[Variable, Variable]]
    twins: Sequence[tuple[Variable, Variable]]

    def preferences(self, rows: Side, parents: Side, random: np.random.Generator) -> Preferences:
        traits = [np.r_[rows.lineage[name], parents.lineage[name]] for name in self.tables]
        for known, theirs in self.columns:
            texts = _texts(known, rows.columns), _texts(theirs, parents.columns)
            traits.append(pd.factorize(np.concatenate(texts))[0])
        groups = np.unique(traits, axis=1, return_inverse=True)[1].ravel()
        is_known = (np.array(traits) != NONE).all(0)
        wanted, offered = np.split(np.where(is_known, groups, NONE), [rows.size])
        return Preferences(wanted, offered, binding=True)


class SharedAncestor(NamedTuple):
    """A `share` of the rows descend from the same row of `table` through both parents."""

    table: str
    share: float

    def preferences(self, rows: Side, parents: Side, random: np.random.Generator) -> Preferences:
        wanted = np.where(random.random(rows.size) < self.share, rows.lineage[self.table], NONE)
        return Preferences(wanted, parents.lineage[self.table])


class Affinity(NamedTuple):
    """The pair of columns, one of each parent, that depend most on each other."""

    known: BinnedCovariate
    theirs: BinnedCovariate
    counts: Float[np.ndarray, "known theirs"]

    def preferences(self, rows: Side, parents: Side, random: np.random.Generator) -> Preferences:
        codes = _codes(self.known, rows.columns)
        wanted = np.full(len(codes), NONE)
        for code in np.flatnonzero(self.counts.any(1)):
            chosen, counts = codes == code, self.counts[code]
            wanted[chosen] = random.choice(len(counts), chosen.sum(), p=counts / counts.sum())
        return Preferences(wanted, _codes(self.theirs, parents.columns))


Likeness = Bond | SharedAncestor | Affinity


@dataclass(frozen=True, eq=False)
class Pairing:
    """How real rows have their parent by one link, given those by earlier links.

    Attributes:
        is_once: Whether no two rows have both parents in common.
        is_never_own: Whether a row's two parents are in one table, and never the same row of it.
        loyalty: How far rows with the same first parent agree on this one, as the tracks of an
            album do on their genre: from 0 for chance to 1 for always.
        distinct: The parts of unique keys that the parents so far give, if those seldom repeat.
    """

    likeness: Likeness | None
    is_once: bool
    is_never_own: bool
    loyalty: float = 0.0
    distinct: Sequence[Names] = ()

    def dealt(
        self,
        first: RowNumbers,
        counts: Counts,
        preferences: Preferences | None,
        *,
        is_unique: bool,
        random: np.random.Generator,
    ) -> RowNumbers:
        """This parent for the rows that have those `first` ones."""
        hand = partial(deal, counts, len(first), is_unique=is_unique, random=random)
        if self.loyalty < _NOTABLE_LOYALTY or not len(first):
            return hand(preferences)
        is_loyal = random.random(len(first)) < self.loyalty**0.5  # It takes two to agree.
        families = entity_of_rows(np.where(is_loyal, first, NONE))
        if preferences and preferences.binding:
            return hand(preferences, families=families)
        eldest = np.unique(families, return_index=True)[1][families]
        preferences = preferences and preferences._replace(wanted=preferences.wanted[eldest])
        found = hand(preferences, families=families)
        return found[eldest] if self.loyalty == 1 else found

    def clashes(self, first: RowNumbers, second: RowNumbers) -> Mask:
        found = (first == second) & self.is_never_own
        if self.is_once:
            found |= is_repeat(np.c_[first, second])
        return found & (first != NONE) & (second != NONE)


def pairing(
    first: Inheritance,
    second: Inheritance,
    known: Sequence[Variable],
    rows: Lineage,
    theirs: Lineage,
) -> Pairing:
    """`known` and `rows` come through the earlier links, and `theirs` through this one."""
    both = (first.link.rows != NONE) & (second.link.rows != NONE)
    pairs = np.c_[first.link.rows, second.link.rows][both]
    is_never_own = (
        first.link.parent == second.link.parent and not (pairs[:, 0] == pairs[:, 1]).any()
    )
    loyalty = max(1 - Grouping(first.link.rows).agreement(second.link.rows).unexplained, 0)
    alike = likeness(known, second, rows, theirs)
    return Pairing(alike, not is_repeat(pairs).any(), is_never_own, loyalty)


def likeness(
    known: Sequence[Variable], second: Inheritance, rows: Lineage, theirs: Lineage
) -> Likeness | None:
    """What a row always shares with this parent, or else mostly, or else what they depend by."""
    shares = {name: _agreement(rows[name], theirs[name]) for name in theirs if name in rows}
    tables = [name for name, share in shares.items() if share == 1]
    pairs = [(a, b) for a in known for b in second.columns.values() if _are_alike(a, b)]
    equal = [pair for pair in pairs if _agreement(*_common_codes(*pair)) == 1]
    if tables or equal:
        ancestors = [Grouping(rows[name]) for name in tables]
        twins = [p for p in equal if any(not a.agreement(p[0].codes).differing for a in ancestors)]
        return Bond(tables, [pair for pair in equal if pair not in twins], twins)
    nearest = next((SharedAncestor(*each) for each in shares.items() if each[1] > 0.5), None)
    return nearest or _affinity(known, second)


def shown_counts(count: Variable, random: np.random.Generator) -> Counts:
    """The real numbers of children, with the rare ones moved. A row still has some or none."""
    real, entity = count.real, count.entities.outermost
    ends = rare_numbers.bounds(real, [entity], count.showable, spacing=1)
    moved = rare_numbers.moved(real, count.distinct, ends, 1, random).clip(1)
    return np.where(np.isin(real, [0, *count.showable]), real, moved).astype(int)


def matched(
    drawn: Numbers, count: Variable, total: int, ties: Numbers, random: np.random.Generator
) -> Counts:
    """Numbers of children that rank as the `drawn` ones, and lie as the real ones are shown.

    They sum to about the `total`. What is lacking goes to the rare numbers, which the gate has cut.
    """
    shown = np.sort(shown_counts(count, random))
    ranks = np.lexsort((ties, drawn)).argsort()
    found = shown[((ranks + 0.5) * len(shown) / max(len(ranks), 1)).astype(int)]
    lacking = round(total * random.uniform(1, 1 + _LEEWAY)) - found.sum()
    takes = ~np.isin(found, count.showable) & (found > 0)
    if found[takes].sum() <= abs(lacking):
        # A common number may be a law, as three parameters for each trial are.
        borne = int(_BORNE * total)
        takes, lacking = np.ones(len(found), bool), lacking - np.clip(lacking, -borne, borne)
    places = _places(found[takes], found[takes].sum() + lacking, count.distinct[-1] == 1, random)
    found[takes] = np.bincount(places, minlength=takes.sum())
    return found


def deal(
    counts: Counts,
    rows: int,
    preferences: Preferences | None,
    *,
    is_unique: bool,
    random: np.random.Generator,
    families: Codes | None = None,
) -> RowNumbers:
    """A parent for each row. If a parent takes only one, the last rows may be left with `NONE`.

    Rows of one of the `families` get the same parent, as far as the numbers allow.
    """
    places = _places(counts, rows, is_unique, random)
    found, order = np.full(rows, NONE), random.permutation(min(rows, len(places)))
    if families is not None and rows:
        order = order[random.permutation(families.max() + 1)[families[order]].argsort()]
        places = places[random.permutation(len(counts))[places].argsort()]
    if preferences:
        # The k-th row that wants a group takes the k-th place in it.
        wanted, offered = preferences.wanted[order], preferences.offered[places]
        size = max(rows, len(places))
        asks, bids = (each.astype(np.int64) * size + _ranks(each) for each in (wanted, offered))
        _, takers, taken = np.intersect1d(asks, bids, assume_unique=True, return_indices=True)
        found[order[takers]], places = places[taken], np.delete(places, taken)
    left = order[found[order] == NONE]
    if preferences and preferences.binding:
        waiting = np.flatnonzero((found == NONE) & (preferences.wanted != NONE))
        left = left[preferences.wanted[left] == NONE]
        offered = preferences.offered.copy()
        if is_unique:
            offered[found[found != NONE]] = NONE
        found[waiting] = any_of_group(preferences.wanted[waiting], offered, random)
    found[left] = places[: len(left)]
    return np.where(is_repeat(found), NONE, found) if is_unique else found


def mended(
    parents: RowNumbers,
    is_wrong: Callable[[RowNumbers], Mask],
    groups: Codes,
    random: np.random.Generator,
) -> RowNumbers:
    """Rows swap parents wherever that leaves both right, within the `groups` of the parents.

    Rows that are still wrong then try other parents, which get more children.
    """
    rows = np.flatnonzero(parents != NONE)
    for attempt in range(2 * _ROUNDS_OF_SWAPS):
        ones = rows[is_wrong(parents)[rows]]
        if not len(ones):
            break
        wanted, tried = groups[parents[ones]], parents.copy()
        others = rows[any_of_group(wanted, groups[parents[rows]], random)]
        if attempt < _ROUNDS_OF_SWAPS:
            is_free = ~is_repeat(np.c_[ones, others].ravel()).reshape(-1, 2).any(1)
            ones, others = ones[is_free], others[is_free]
            tried[ones], tried[others] = parents[others], parents[ones]
            still = is_wrong(tried)
            undone = np.r_[ones, others][np.tile(still[ones] | still[others], 2)]
            tried[undone] = parents[undone]
        else:  # Popular parents are tried first, but may be full.
            is_early = attempt < 1.5 * _ROUNDS_OF_SWAPS
            tried[ones] = parents[others] if is_early else any_of_group(wanted, groups, random)
        parents = tried
    return parents


def any_of_group(wanted: Codes, offered: Codes, random: np.random.Generator) -> RowNumbers:
    order = np.r_[offered.argsort(kind="stable"), NONE]
    starts, ends = (np.sort(offered).searchsorted(wanted, side) for side in ("left", "right"))
    return np.where(
        ends > starts, order[random.integers(starts, np.maximum(ends, starts + 1))], NONE
    )


def is_repeat(rows: np.ndarray) -> Mask:
    """Whether an earlier row is just like it."""
    return pd.DataFrame(rows).duplicated().to_numpy()


def _places(counts: Counts, rows: int, is_unique: bool, random: np.random.Generator) -> RowNumbers:
    """Each parent as often as it has children, shuffled, and more or less often to suit `rows`."""
    places = random.permutation(np.arange(len(counts)).repeat(counts))
    if len(places) >= rows:
        # A parent's first place goes last, so that no more are childless than have to be.
        return random.permutation(places[(_ranks(places) > 0).argsort(kind="stable")[:rows]])
    if is_unique or not len(counts):
        return np.r_[places, random.permutation(np.flatnonzero(counts == 0))][:rows]
    more = random.choice(places if len(places) else len(counts), rows - len(places))
    return random.permutation(np.r_[places, more])


def _ranks(codes: Codes) -> Int[np.ndarray, " rows"]:
    """How many earlier rows have the same code."""
    order, ranks = codes.argsort(kind="stable"), np.empty(len(codes), np.int64)
    goes_on = np.diff(codes[order], prepend=NONE - 1) == 0
    ranks[order] = places_in_runs(goes_on)
    return ranks


def _agreement(one: Codes, other: Codes) -> float:
    """1 if they are equal wherever both are known, and 0 if no more often than by chance."""
    return 1 - Agreement.of(one, other).unexplained


def _are_alike(one: Variable, other: Variable) -> bool:
    """Whether two inherited columns have one name in their own tables."""
    return one.name.rpartition(".")[2] == other.name.rpartition(".")[2]


def _texts(variable: Variable, rows: NamedColumns) -> np.ndarray:
    """Two tables may have other codes for one label. A gap is None."""
    codes, distinct = pd.factorize(rows[variable.name])
    return np.array([*map(str, variable.column.decode(distinct)), None], object)[codes]


def _common_codes(one: Variable, other: Variable) -> list[Codes]:
    texts = [_texts(each, {each.name: each.real}) for each in (one, other)]
    return np.split(pd.factorize(np.concatenate(texts))[0], 2)


def _affinity(known: Sequence[Variable], second: Inheritance) -> Affinity | None:
    variables = [*known, *second.variables]
    real = {each.name: each.real for each in variables}
    real = rows_at(real, np.flatnonzero(second.link.rows != NONE))
    sample = rows_at(real, slice(None, None, second.link.children.sum() // _SAMPLED_ROWS + 1))
    binned = [BinnedCovariate.of(Covariate.of(each), sample, _BINS) for each in variables]
    states = np.array([_codes(each, sample) for each in binned])
    information = corrected_information(states)[: len(known), len(known) :]
    if information.max(initial=0) < _WORTH_MATCHING:
        return None
    of_known, of_second = np.unravel_index(information.argmax(), information.shape)
    pair = binned[of_known], binned[len(known) + of_second]
    counts = np.zeros([len(each.edges) + 2 for each in pair])
    np.add.at(counts, tuple(_codes(each, real) for each in pair), 1)
    return Affinity(*pair, counts)


def _codes(binned: BinnedCovariate, rows: NamedColumns) -> Codes:
    return binned.bins(rows).astype(int) + 1
