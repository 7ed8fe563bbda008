"""Decide, without training, what becomes of each column and what the model is to learn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmjax.data import Column, Dataset, ReadOptions, Schema, Table, Unmodelled, hold_out, labelled
from cmjax.data.column_cells import Cells, columns_of
from cmjax.data.messages import counted, listing, notify
from cmjax.data.schema.evidence import Evidence
from cmjax.data.schema.inference import asked_kinds, infer, is_nested
from cmjax.data.schema.kinds import date
from cmjax.data.table import column_names
from cmjax.errors import CmjaxError
from cmjax.front.synthesis import choosing, privacy
from cmjax.front.synthesis.discovery import find_rules
from cmjax.front.synthesis.rules import Gaps, Ordering, Rule, gaps_name
from cmjax.front.synthesis.variables import COMMON, Mask, Rows, Variable
from cmjax.front.training import provenance
from cmjax.storage.run import Run

_PRIVATE = ("identifier", "free text")
_DAYS_THAT_BINS_RESOLVE = 3


@dataclass(frozen=True, eq=False)
class Plan:
    """All that synthesis knows of a real table.

    Attributes:
        source: The real table.
        table: The same with a named index among its columns, and with labels pooled.
        schema: Of `table`.
        columns: The modelled ones.
        gaps: For each column that has gaps, the variable that marks them.
        pooled: For each column with pooled labels, how many those are.
    """

    source: Table
    table: Table
    schema: Schema
    columns: list[Variable]
    gaps: dict[str, Variable]
    pooled: dict[str, int]
    rules: Sequence[Rule] = ()

    @property
    def placeholders(self) -> list[str]:
        return [name for name, reason in self.schema.unmodelled if reason in _PRIVATE]

    @property
    def left_empty(self) -> list[str]:
        return [name for name, reason in self.schema.unmodelled if reason not in _PRIVATE]

    @cached_property
    def times_of_day(self) -> dict[Variable, Variable]:
        """Bins of days and weeks would blur a column's daily rhythm, so it is modelled apart."""
        found = {}
        for each in self.columns:
            ticks = each.column.calendar.ticks if isinstance(each.column, date.DateColumn) else 1
            if ticks > 1 and np.ptp(each.tally[0]) > _DAYS_THAT_BINS_RESOLVE * ticks:
                column = Column(f"({each.name} time of day)", "integer")
                found[each] = Variable(column, (each.real + each.column.origin) % ticks)
        return found

    @property
    def helpers(self) -> list[Variable]:
        """What the model is to learn beside the table's own columns."""
        explained = {rule.gaps for rule in self.rules if isinstance(rule, Gaps) and rule.exactly}
        differences = (rule.difference for rule in self.rules if isinstance(rule, Ordering))
        return [
            *(each for each in self.gaps.values() if each not in explained),
            *filter(None, differences),
            *self.times_of_day.values(),
        ]

    @property
    def real(self) -> Rows:
        return {v.name: v.real for v in (*self.columns, *self.gaps.values(), *self.helpers)}

    def dataset(self, seed: int) -> Dataset:
        variables = [*self.columns, *self.helpers]
        added = tuple(each.name for each in self.helpers)
        if clashes := set(added) & set(self.table.names):
            raise CmjaxError(f"cmjax needs the name {listing(clashes)} itself. Rename that column.")
        schema = replace(
            self.schema,
            columns=tuple(each.column for each in variables),
            order=self.table.names + added,
        )
        return _split(schema, [each.encoded for each in variables], seed)

    def held_out_of(self, run: Run) -> Mask | None:
        """The real rows that a model was not trained on, if it was trained on this very table."""
        cells = dict(zip(self.table.names, columns_of(self.table), strict=True))
        known = {each.name: each.encoded for each in self.helpers}
        known |= {c.name: c.encode(cells[c.name])[0] for c in run.schema.columns if c.name in cells}
        if "data" not in run.config or not known.keys() >= set(run.schema.names):
            return None
        seed, numbers = run.config["seed"], np.arange(len(self.table))
        dataset = _split(run.schema, [known[name] for name in run.schema.names], seed)
        if provenance(None, None, dataset)["sha256"] != run.config["data"]["sha256"]:
            return None
        return np.isin(numbers, hold_out(numbers, seed)[1])

    def describe(self) -> Iterator[str]:
        yield "Rules that every row keeps:" + ("" if self.rules else " none found.")
        yield from (f"  {rule}" for rule in self.rules)
        if self.placeholders:
            yield (
                f"Placeholders stand in for {listing(self.placeholders)}. To keep the real values "
                "of such a column, name it under --categorical."
            )
        for name, count in self.pooled.items():
            is_known = privacy.POOLED in self.schema.columns[self.schema.index(name)].labels
            fate = f"Pooled as {privacy.POOLED!r}" if is_known else "Never drawn"
            yield f"{fate}: {counted(count, 'rare label')} of {name!r}."
        if self.left_empty:
            yield f"Left empty, as they are not modelled: {listing(self.left_empty)}."


def make_plan(
    source: Table,
    reading: ReadOptions,
    *,
    known: Schema | None = None,
    add_rules: Sequence[str] = (),
    drop_rules: Sequence[str] = (),
    pool_rare: bool = False,
) -> Plan:
    """`known` is the schema of a model that is trained already."""
    if source.image_shape:
        raise CmjaxError(f"{source.source} holds images. Draw those with `cmjax sample`.")
    table = _with_index_as_columns(source).read_with(reading)
    table = known.spelling_gaps(table) if known else table
    table, private, pooled = _screened(table, reading, known, pool_rare)
    schema = _part_of(known, table, private) if known else _inferred(table, reading, private)

    cells, columns, gaps = dict(zip(table.names, columns_of(table), strict=True)), [], {}
    modelled = dict(zip(schema.names, schema.columns, strict=True))
    for name in (name for name in table.names if name in modelled or name in private):
        if name in modelled:
            values, missing = modelled[name].encode(cells[name])
            _report_unusable(cells[name], np.isnan(values) & ~missing, missing)
            columns.append(
                Variable(modelled[name], values, gaps_name(name) if missing.any() else None)
            )
        else:
            missing = gaps_of(cells[name])
        if missing.any():
            gaps[name] = Variable(labelled(gaps_name(name), ("0", "1")), missing.astype(float))
    pooled = {name: count for name, count in pooled.items() if name in modelled}
    plan = Plan(source, table, schema, columns, gaps, pooled)
    _report_rare_labels(columns)
    return replace(plan, rules=_rules(plan, add_rules, drop_rules))


def gaps_of(cells: Cells) -> Mask:
    """Of a column that is not modelled."""
    words, indices = cells.words
    return np.array([word in cells.label_gap_words for word in words])[indices] | (
        cells.number_gaps & cells.is_numeric
    )


def named_levels(table: Table) -> list[str]:
    """Those of a DataFrame's index, which count as columns."""
    levels = [] if table.is_array else table.frame.index.names
    return [name for name in levels if name is not None and name not in table.frame.columns]


def _split(schema: Schema, columns: Sequence[np.ndarray], seed: int) -> Dataset:
    rows = np.column_stack(columns).astype(np.float32)
    if all(0 < each.states <= 256 for each in schema.columns) and not np.isnan(rows).any():
        rows = rows.astype(np.uint8)
    return Dataset(schema, *hold_out(rows, seed))


def _with_index_as_columns(table: Table) -> Table:
    if not (levels := named_levels(table)):
        return table
    frame = table.frame.reset_index(levels)
    return replace(table, cells=frame, names=column_names(frame.columns, table.source))


def _screened(
    table: Table, reading: ReadOptions, known: Schema | None, pool_rare: bool
) -> tuple[Table, dict[str, str], dict[str, int]]:
    """The table with labels pooled, its private columns and why, and the count of each pool."""
    asked, private, pools = asked_kinds(reading, table.names), {}, {}
    labels = {column.name: column.labels for column in known.columns} if known else {}
    for name, cells in zip(table.names, [] if table.is_array else columns_of(table), strict=False):
        if asked.get(name, "categorical") != "categorical" or is_nested(cells):
            continue
        evidence = Evidence(name, [cells], asked.get(name))
        if not evidence.word_counts or date.recognize(evidence):
            continue
        if name not in asked and (reason := privacy.why_private(evidence)):
            private[name] = reason
        elif not evidence.holds_numbers:
            rare = privacy.rare_labels(evidence.word_counts)
            if known and privacy.POOLED in labels.get(name, ()):
                pools[cells] = rare.difference(labels[name] * (not pool_rare))
            elif pool_rare or name not in asked:
                pools[cells] = rare if pool_rare else privacy.stray_texts(evidence.word_counts)
    pools = {cells: words for cells, words in pools.items() if words}
    changed = {cells.position: privacy.pooled(cells, words) for cells, words in pools.items()}
    counts = {table.names[cells.position]: len(words) for cells, words in pools.items()}
    return table.with_columns(changed) if changed else table, private, counts


def _inferred(table: Table, reading: ReadOptions, private: dict[str, str]) -> Schema:
    if len(private) == len(table.names):
        raise CmjaxError(
            f"{table.source} holds only identifiers and free text, so there is nothing to model. "
            "Name a column whose real values may be shown under --categorical."
        )
    schema = infer([table], replace(reading, exclude=(*reading.exclude, *private)))
    unmodelled = (Unmodelled(name, private.get(name, why)) for name, why in schema.unmodelled)
    return replace(schema, unmodelled=tuple(unmodelled))


def _part_of(known: Schema, table: Table, private: dict[str, str]) -> Schema:
    """What a model's schema says of the table's columns. The model may have more."""
    if strange := [name for name in table.names if name not in known.all_names]:
        raise CmjaxError(
            f"The model does not know {listing(strange)} of {table.source}. Give the table that it "
            "was trained on, or leave out --model."
        )
    reasons = {name: why for name, why in known.unmodelled if name in table.names} | private
    private |= {name: why for name, why in reasons.items() if why in _PRIVATE}
    columns = [c for c in known.columns if c.name in table.names and c.name not in reasons]
    if not columns:
        raise CmjaxError(f"The model has no column of {table.source} to show. Leave out --model.")
    unmodelled = tuple(Unmodelled(*pair) for pair in reasons.items())
    return replace(known, columns=tuple(columns), unmodelled=unmodelled, order=table.names)


def _rules(plan: Plan, added: Sequence[str], dropped: Sequence[str]) -> list[Rule]:
    real = plan.real
    codes = {
        each.name: float(each.column.labels.index(privacy.POOLED))
        for each in plan.columns
        if each.name in plan.pooled and privacy.POOLED in each.column.labels
    }
    found = find_rules(plan.columns, list(plan.gaps.values()), real, codes)
    own = [choosing.required(text, plan.columns, real, codes, plan.table) for text in added]
    for rule in own:
        if broken := int(rule.is_broken(real).sum()):
            notify(f"The rule {rule} is broken in {counted(broken, 'real row')}, but will be kept.")
    rules = [*own, *choosing.without(found, dropped, plan.columns)]
    # Of two like rules on the same columns, the user's stands.
    once = {(type(rule), *(each.name for each in rule.variables)): rule for rule in rules[::-1]}
    return [rule for rule in rules if rule in once.values()]


def _report_unusable(cells: Cells, unusable: Mask, missing: Mask) -> None:
    if (unusable | missing).all():
        raise CmjaxError(
            f"The model can take no value of column {cells.table.names[cells.position]!r} in "
            f"{cells.table.source}. Give the table that it was trained on, or leave out --model."
        )
    for row in np.flatnonzero(unusable)[:1]:
        notify(
            f"{cells.place(row)}: the model cannot take {cells.text(row)!r} "
            f"({counted(int(unusable.sum()), 'cell')}), so no synthetic row has such a cell."
        )


def _report_rare_labels(columns: Sequence[Variable]) -> None:
    worded = (each for each in columns if not each.measures and each.column.states > 2)
    rare = [
        each.name
        for each in worded
        if {*map(each.spelled, each.tally[0][each.tally[1] < COMMON])} - {privacy.POOLED}
    ]
    if rare:
        notify(
            f"Labels seen in fewer than {COMMON} rows can point to a person, and occur in "
            f"{listing(rare)}. To replace them with {privacy.POOLED!r}, pass --pool-rare."
        )
