"""Find aggregates. The search is on the cells as they are read, since a find changes the plan."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from cmjax.core.learning.dependence import BY_CHANCE
from cmjax.data.column_cells import Numbers
from cmjax.tables.entities.personal import FEW_VALUES
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.rules.discovery import FEWEST_ROWS
from cmjax.tables.synthesis.related.inheritance import at
from cmjax.tables.synthesis.related.links import NONE, Columns, KeyColumn, Link, by_which
from cmjax.tables.synthesis.related.rules.aggregates import TESTS, Written, reduced, slack
from cmjax.tables.variables import RowNumbers

Terms = Mapping[str, Numbers]  # In the children's rows, by their text.

_MOST_PARENTS, _MOST_CHILDREN = 500, 5000  # In the sample.
_MOST_PRODUCTS = 3000
_MOST_CELLS = 2**24  # Of all products together.
_FINEST_PLACE = 6


class _Sample(NamedTuple):
    """Some parents with all their children. `owners` has each child's place among `parents`."""

    parents: RowNumbers
    children: RowNumbers
    owners: RowNumbers


class _Target(NamedTuple):
    """A parent's column, or the test of one of its labels."""

    column: KeyColumn
    label: str | None
    cells: Numbers
    unit: float


def find_aggregates(
    link: Link, columns: Columns, links: Sequence[Link], left_out: Collection[str]
) -> Iterator[Written]:
    """The likely aggregates by this link, the plainest first. `left_out` has TABLE.COLUMN."""
    sample = _sample(link)
    own, theirs = (
        [each for each in columns[table].values() if str(each) not in left_out]
        for table in (link.child, link.parent)
    )
    targets = [_target(each, sample) for each in theirs if each.real.amounts is not None]
    numbers = [each for each in targets if not each.column.real.holds_dates]
    dates = [each for each in targets if each.column.real.holds_dates]
    labels = [
        _Target(each, label, cells, 1)
        for each in theirs
        for label, cells in _tests(each.real, sample.parents).items()
    ]
    ones: Terms = {link.child: np.ones(len(sample.children))}
    searches = [("count", ones, numbers), ("any", ones, labels)]
    if not link.column.is_unique:  # What an only child shares with its parent is a copy.
        factors, days = _amounts(link, own, columns, links, left_out, sample)
        tests = {
            f"{each} = {label}": cells
            for each in own
            for label, cells in _tests(each.real, sample.children).items()
            if _varies_within(cells, sample)
        }
        searches += [(function, factors, numbers) for function in ("sum", "min", "max", "mean")]
        searches += [("min", days, dates), ("max", days, dates), ("count", tests, numbers)]
        searches += [("sum", _products(factors, len(sample.children)) if numbers else {}, numbers)]
        searches += [(function, tests, [each]) for each in labels for function in TESTS]
    by = by_which(link, links)
    for function, terms, candidates in searches:
        for target, term in _matches(function, terms, candidates, sample):
            yield Written(str(target.column), target.label, function, term + by)


def _matches(
    function: str, terms: Terms, targets: Sequence[_Target], sample: _Sample
) -> Iterator[tuple[_Target, str]]:
    """The terms that give a target in every row, and would do so in few rows by chance."""
    if not terms or not targets:
        return
    size, sizes = len(sample.parents), np.bincount(sample.owners, minlength=len(sample.parents))
    values = reduced(function, np.column_stack([*terms.values()]), sample.owners, size)
    values = np.nan_to_num(values) if function in ("count", "any") else values
    are_products = " * " in next(iter(terms))
    surprise = np.log(len(terms) * len(targets) / BY_CHANCE)
    for target in targets:
        room = slack(values, target.unit, sizes[:, None], are_products)
        for index in np.flatnonzero(~(abs(values - target.cells[:, None]) > room).any(0)):
            known = ~np.isnan(values[:, index] + target.cells)
            apart = abs(values[known, index, None] - target.cells[known])
            by_chance = np.mean(apart <= room[known, index, None]) if known.any() else 1
            if -known.sum() * np.log(by_chance) > surprise:
                yield target, [*terms][index]


def _sample(link: Link) -> _Sample:
    """Of some random parents, those with the fewest children, which cost the least."""
    parents = np.random.default_rng(0).permutation(len(link.children))
    # Childless parents say nothing of a sum, so they fill at most half of the sample.
    is_childless = link.children[parents] == 0
    parents = parents[~is_childless | (np.cumsum(is_childless) <= _MOST_PARENTS // 2)]
    parents = parents[:_MOST_PARENTS]
    parents = parents[link.children[parents].argsort(kind="stable")]
    is_within = np.cumsum(link.children[parents]) <= _MOST_CHILDREN
    parents = parents[is_within | (np.arange(len(parents)) < FEWEST_ROWS)]
    places = np.full(len(link.children), NONE)
    places[parents] = np.arange(len(parents))
    owners = at(places, link.rows, NONE)
    return _Sample(parents, np.flatnonzero(owners != NONE), owners[owners != NONE])


def _target(column: KeyColumn, sample: _Sample) -> _Target:
    cells = _decoded(column.real)[sample.parents]
    known = cells[~np.isnan(cells)]
    places = (n for n in range(_FINEST_PLACE) if np.allclose(known.round(n), known, 1e-13, 0))
    last = _FINEST_PLACE if column.real.holds_dates else next(places, _FINEST_PLACE)
    return _Target(column, None, cells, 0.1**last)


def _amounts(
    link: Link,
    own: Sequence[KeyColumn],
    columns: Columns,
    links: Sequence[Link],
    left_out: Collection[str],
    sample: _Sample,
) -> tuple[Terms, Terms]:
    """The numbers and the dates of the children, and of their other parents."""
    rows = dict.fromkeys(own, sample.children)
    upwards = (each for each in links if each.child == link.child != each.parent)
    for other in (each for each in upwards if each.parent != link.parent):
        usable = (each for each in columns[other.parent].values() if str(each) not in left_out)
        rows |= dict.fromkeys(usable, other.rows[sample.children])
    numbers, days = dict[str, Numbers](), dict[str, Numbers]()
    for each in (each for each in rows if each.real.amounts is not None):
        kind = days if each.real.holds_dates else numbers
        kind[str(each)] = at(_decoded(each.real), rows[each], np.nan)
    return numbers, days


def _products(numbers: Terms, rows: int) -> Terms:
    """Of two or three columns. A rate, such as a discount, is also tried as `1 - rate`."""
    factors = [(name, name, cells) for name, cells in numbers.items()]
    for name, cells in numbers.items():
        if not ((cells < 0) | (cells >= 1)).any():
            factors += [(name, f"(1 - {name})", 1 - cells), (name, f"(1 + {name})", 1 + cells)]
    found, most = {}, min(_MOST_PRODUCTS, _MOST_CELLS // max(rows, 1))
    for chosen in islice(chain(combinations(factors, 2), combinations(factors, 3)), most):
        names, texts, values = zip(*chosen, strict=True)
        if len(set(names)) == len(names):
            found[" * ".join(texts)] = np.prod(values, axis=0)
    return found


def _tests(column: RealColumn, rows: RowNumbers) -> Terms:
    """For each of a few labels, 1 in the rows that have it and 0 in others."""
    if not 2 <= column.distinct <= FEW_VALUES or column.holds_dates:
        return {}
    codes = column.codes[rows]
    found = {word: np.where(codes < 0, np.nan, codes == n) for n, word in enumerate(column.words)}
    return dict(reversed(found.items()))  # So that of 0 and 1, the rule speaks of 1.


def _varies_within(cells: Numbers, sample: _Sample) -> bool:
    """Otherwise the children take their label from the parent, and not the reverse."""
    size = len(sample.parents)
    all_, any_ = (reduced(function, cells[:, None], sample.owners, size) for function in TESTS)
    return bool((all_ < any_).any())


def _decoded(column: RealColumn) -> Numbers:
    assert column.amounts is not None
    return column.dates.decode_numbers(column.amounts) if column.dates else column.amounts
