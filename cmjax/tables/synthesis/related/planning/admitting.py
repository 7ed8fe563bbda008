"""Take one of several related tables through the gate."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cmjax.data import ReadOptions, table_from
from cmjax.errors import CmjaxWarning
from cmjax.tables.entities.personal import MANY_VALUES
from cmjax.tables.entities.real_columns import RealColumn, real_columns
from cmjax.tables.entities.traits import Traits
from cmjax.tables.rules.discovery import FEWEST_ROWS
from cmjax.tables.synthesis.gate.admission import Admitted, Keyed, admit
from cmjax.tables.synthesis.gate.constraints.declared import constraints_of
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.related import inheritance
from cmjax.tables.synthesis.related.inheritance import at
from cmjax.tables.synthesis.related.links import KeyColumn, Link, is_a_list
from cmjax.tables.synthesis.related.planning.network import Network
from cmjax.tables.synthesis.related.rules.copies import Copy


def admitted(
    network: Network,
    name: str,
    links: Sequence[Link],
    parents: Mapping[str, Plan],
    entity: str | None,
    copies: Sequence[Copy],
    sums: Sequence[KeyColumn],
) -> Admitted:
    """`links` lead to its parents, the first one first. `sums` may come to any number."""
    table, request = network.database.tables[name], network.request
    known = request.known.get(name)
    copies = [
        c for c in copies if c.is_all_there_is and not (known and c.column.name in known.names)
    ]
    keys = network.keys(name) | {each.column.name for each in copies}
    references = [e for e in network.references if e.child == name and not e.column.others]
    labels = [each.column.name for each in references if each.column.name not in keys]
    unreadable = (each for each in network.database.unreadable.get(name, ()) if each not in keys)
    reading = network.readings[name]
    reading = replace(
        reading,
        categorical=(*reading.categorical, *labels),
        exclude=(*reading.exclude, *unreadable),
    )
    has_histories = bool(links) and _has_histories(network, links)
    lists = [name for name in parents if request.as_in_format_3 or is_a_list(network.columns[name])]
    ancestors = inheritance.ancestors_keys(links, parents, lists, has_histories=has_histories)
    keyed = Keyed(keys, ancestors, constraints_of(network.database, name))
    found = admit(table, reading, entity, request.rare, known, keyed)

    # Labels could not take every sum, and a part of a key must not be left empty.
    levels = {each.name for each in found.columns if each.column.states and each.measures}
    numbers = [each for each in sums if each.name in levels and not (known or each.real.asked)]
    parts = {
        c for each in network.unique(name) for c in each if network.columns[name][c].may_be_key
    }
    emptied = parts.intersection(found.release.names(Fate.EMPTIED)).difference(reading.exclude)
    # The rows under one manager are no history.
    guessed = None if entity or links or request.as_in_format_3 else found.entities.key
    is_team = any(guessed and str(e.column) == f"{name}.{guessed.name}" for e in network.open_links)
    if numbers or emptied or is_team:
        entity = "none" if is_team else entity
        reading, keyed = _as_numbers(reading, numbers), keyed._replace(columns=keys | emptied)
        with warnings.catch_warnings(action="ignore", category=CmjaxWarning):  # Given once already.
            found = admit(table, reading, entity, request.rare, known, keyed)
    return _with_copies(_without_orphans(found, references), copies)


def _has_histories(network: Network, links: Sequence[Link]) -> bool:
    """Whether the rows of a first parent are drawn one given another. If not, one model has all."""
    first, columns = links[0], [each.real for each in network.columns[links[0].child].values()]
    if network.request.as_in_format_3:
        return True
    is_large = bool(np.count_nonzero(first.children) > MANY_VALUES)
    if first.column.others or len(first.rows) < FEWEST_ROWS:
        return is_large
    traits = Traits(first.column.real, columns)
    if not is_large:  # Three agents have histories only if their rows share a clock.
        return bool(traits.occasions)
    if any(each.parent == first.parent for each in links[1:]):  # As a game pairs two clubs.
        return bool(traits.occasions or traits.fixed) or _siblings_are_alike(network, links, traits)
    return True


def _siblings_are_alike(network: Network, links: Sequence[Link], traits: Traits) -> bool:
    """In any column but a key. Of a number, only what the parents' numbers leave counts."""
    known = [np.ones(len(links[0].rows))]
    for link in links:
        numbers = (each.real.amounts for each in network.columns[link.parent].values())
        known += [at(cells, link.rows, np.nan) for cells in numbers if cells is not None]
    x, keys = np.nan_to_num(np.column_stack(known)), network.keys(links[0].child)

    def unexplained(column: RealColumn) -> RealColumn:
        if column.amounts is None:
            return column
        rows = ~np.isnan(column.amounts)
        left = column.amounts - x @ np.linalg.lstsq(x[rows], column.amounts[rows])[0]
        return real_columns(table_from(pd.DataFrame({"left": left})), ReadOptions())[0]

    columns = (c for c in traits.columns if c.name not in keys and c.distinct > 1)
    return any(traits.groups.likeness(unexplained(each)) for each in columns)


def _as_numbers(reading: ReadOptions, columns: Sequence[KeyColumn]) -> ReadOptions:
    whole = [each.name for each in columns if each.real.holds_whole_numbers]
    others = [each.name for each in columns if each.name not in whole]
    return replace(
        reading, integer=(*reading.integer, *whole), continuous=(*reading.continuous, *others)
    )


def _with_copies(admitted: Admitted, copies: Sequence[Copy]) -> Admitted:
    """A copy has the gaps of its source, so they are not modelled either."""
    sources = {each.column.name: each.source_name for each in copies}
    released = [
        replace(each, fate=Fate.COPIED, why=f"it is always {sources[each.name]}", is_own=False)
        if each.name in sources
        else each
        for each in admitted.release.columns
    ]
    gaps = {name: flag for name, flag in admitted.gaps.items() if name not in sources}
    return replace(admitted, release=replace(admitted.release, columns=released), gaps=gaps)


def _without_orphans(admitted: Admitted, references: Sequence[Link]) -> Admitted:
    """A label that its public table lacks is withheld, so that it is never drawn."""
    orphans = {each.column.name: each.orphans for each in references}
    columns = [
        replace(each, encoded=np.where(orphans[each.name], np.nan, each.encoded))
        if each.name in orphans
        else each
        for each in admitted.columns
    ]
    return replace(admitted, columns=columns)
