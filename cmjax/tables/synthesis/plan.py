"""Decide, without training, what becomes of each column and what the models are to learn."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmjax.data import Dataset, ReadOptions, Schema, Table
from cmjax.data.column_cells import Mask, Numbers
from cmjax.data.notices import counted, listing, notify
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.tables.conditions import Conditions
from cmjax.tables.entities.counting import Entities
from cmjax.tables.helpers.choosing import find_transforms
from cmjax.tables.helpers.covariates import Covariate
from cmjax.tables.rules import choosing
from cmjax.tables.rules.discovery import find_rules
from cmjax.tables.rules.kinds import Rule
from cmjax.tables.series.evidence import Evidence
from cmjax.tables.series.time import Time, find_time
from cmjax.tables.series.timeline import LONG
from cmjax.tables.synthesis.gate.admission import Admitted, admit
from cmjax.tables.synthesis.gate.calendar import Calendar
from cmjax.tables.synthesis.gate.labels import Rare
from cmjax.tables.synthesis.gate.release import Fate, Release
from cmjax.tables.synthesis.gate.renaming import with_real_labels
from cmjax.tables.synthesis.histories import SIZE, Histories, as_in_format_3, histories
from cmjax.tables.synthesis.shown import with_shown
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable


@dataclass(frozen=True, eq=False)
class Plan:
    """All that synthesis knows of a real table.

    Attributes:
        first: The stage of each entity's first row. Without entities, that is every row.
        inherited: In a child table, the columns of each row's ancestors.
        is_private: Whether a private model's own rows stand in for the real ones.
        time: What orders the rows, if anything does.
        calendar: If they are a series. `first` then has them all.
        stated: In related tables, the rules that are printed. They reach across tables too.
    """

    admitted: Admitted
    first: Stage
    histories: Histories | None
    inherited: Sequence[Variable] = ()
    is_private: bool = False
    time: Time | None = None
    calendar: Calendar | None = None
    stated: Sequence[str] | None = None

    @property
    def release(self) -> Release:
        return self.admitted.release

    @property
    def entities(self) -> Entities:
        return self.admitted.entities

    @property
    def schema(self) -> Schema:
        return self.admitted.schema

    @property
    def columns(self) -> list[Variable]:
        return self.admitted.columns

    @property
    def rules(self) -> Sequence[Rule]:
        return self.first.rules

    @property
    def rule_texts(self) -> Sequence[str]:
        """The rules that every synthetic row keeps."""
        return [*map(str, self.rules)] if self.stated is None else self.stated

    @property
    def real(self) -> NamedColumns:
        return _real_rows(self.admitted)

    def revealing(self, conditions: Sequence[str], shown: Sequence[str] = ()) -> "Plan":
        """With the real text of the renamed labels that conditions name, and of `shown` columns."""
        if not (names := self.admitted.renaming.asked_for(conditions, shown)):
            return self
        release, schema = with_real_labels(self.release, self.schema, names)
        return replace(self, admitted=replace(self.admitted, release=release, schema=schema))

    def without(self, rule: object) -> "Plan":
        """To draw from the same models without that rule, and without what serves it."""

        def freed(stage: Stage) -> Stage:
            rules = [each for each in stage.rules if each is not rule]
            transforms = [each for each in stage.transforms if each.rule is not rule]
            return replace(stage, rules=rules, transforms=transforms)

        first, divided = freed(self.first), self.histories
        divided = divided and replace(divided, first=first, later=freed(divided.later))
        return replace(self, first=first, histories=divided)

    def as_in_format_3(self) -> "Plan":
        """For a model of later rows that was saved in that format."""
        if not self.histories:
            return self
        table = _of_all_rows(self.admitted, self.rules)
        return replace(
            self, histories=as_in_format_3(self.histories, table, self.entities, self.inherited)
        )

    def meeting(self, given: Conditions) -> Mask:
        """The real rows that meet the conditions."""
        return meeting(self.columns, self.real, given, self.entities.rows)

    def dataset(self, stage: Stage, seed: int) -> Dataset:
        added = {each.name for each in (*stage.helpers, *stage.context)}
        if clashes := added.intersection(self.schema.order):
            raise CmjaxError(f"cmjax needs the name {listing(clashes)} itself. Rename that column.")
        schema = self.schema
        if stage is not self.first:
            schema = replace(schema, unmodelled=(), order=tuple(v.name for v in stage.columns))
        return stage.dataset(schema, self.entities.held_out(seed), seed)


def make_plan(
    source: Table,
    reading: ReadOptions,
    *,
    known: Schema | None = None,
    entity: str | None = None,
    time: str | None = None,
    add_rules: Sequence[str] = (),
    drop_rules: Sequence[str] = (),
    pool_rare: bool = False,
    keep_rare: bool = False,
) -> Plan:
    """`known` is the schema of a model that is trained already."""
    rare = rare_labels(pool_rare, keep_rare)
    admitted = admit(source, reading, entity, rare, known)
    found_time, calendar = _time_of(admitted, time)
    if known and SIZE in known.names:  # The model has learned histories.
        calendar = None
    if calendar:
        admitted = _as_series(admitted, source, reading, calendar, rare, known)
        admitted = replace(
            admitted, release=calendar.released(admitted.release, admitted.real_columns)
        )
    real, pooled = _real_rows(admitted), admitted.pooled
    found = find_rules(admitted.columns, list(admitted.gaps.values()), real, pooled)
    require = partial(
        required, columns=admitted.columns, real=real, pooled=pooled, source=source.source
    )
    listed = choosing.as_listed(
        found, admitted.table, "synthesize", admitted.columns, real, require
    )
    rules = choosing.chosen(listed, [*map(require, add_rules)], drop_rules, admitted.columns, real)
    is_ordered = found_time and (found_time.name or found_time.is_said) and not calendar
    places = (
        found_time.timeline(admitted.real_columns).places if found_time and is_ordered else None
    )
    return replace(
        staged(admitted, rules, found, places=places), time=found_time, calendar=calendar
    )


def _time_of(admitted: Admitted, chosen: str | None) -> tuple[Time | None, Calendar | None]:
    """With a calendar if the rows are one long series, or several that are no people's."""
    columns, entities = admitted.real_columns, admitted.entities
    if not (time := find_time(columns, entities.key, chosen)):
        return None, None
    if entities.key and not entities.are_public:
        return time, None
    if time.key and time.key not in admitted.release.names(Fate.LABELS):
        # Each series would keep the trend of one person.
        notify(
            f"Each value of {time.key!r} has a series, but could be a person. If it is none, "
            f"give --show {time.key!r} to draw series."
        )
        return time if entities.key else None, None
    timeline = time.timeline(columns)
    if timeline.is_long and (time.is_said or Evidence(columns, timeline).is_clear):
        return time, Calendar.of(time, timeline, columns)
    if not entities.key and time.is_said:
        notify(f"The rows are drawn one by one, since a series takes {LONG} of them.")
    return time if entities.key else None, None


def _as_series(
    admitted: Admitted,
    source: Table,
    reading: ReadOptions,
    calendar: Calendar,
    rare: Rare,
    known: Schema | None,
) -> Admitted:
    """Admitted again if need be: with no entities, and with the calendar's own cells."""
    hidden = admitted.release.names(Fate.REPLACED) + admitted.release.names(Fate.RENAMED)
    numbers = [each.name for each in admitted.real_columns if not each.holds_words]
    shown = [name for name in calendar.copied if name in hidden and name in numbers and not known]
    if not (shown or admitted.entities.key):
        return admitted
    shown += [admitted.entities.key.name] if admitted.entities.key else []
    with warnings.catch_warnings(action="ignore", category=CmjaxWarning):  # They were given once.
        return admit(with_shown(source, shown), reading, "none", rare, known)


def rare_labels(pool_rare: bool, keep_rare: bool) -> Rare:
    if pool_rare and keep_rare:
        raise CmjaxError(
            "Rare labels cannot be both kept and pooled. Give --keep-rare or --pool-rare."
        )
    return Rare.POOLED if pool_rare else Rare.KEPT if keep_rare else Rare.WITHHELD


def required(
    text: str,
    columns: Sequence[Variable],
    real: NamedColumns,
    pooled: Mapping[str, float],
    source: str,
) -> Rule:
    rule = choosing.required(text, columns, real, pooled, source)
    if broken := int(rule.exceptions(real).sum()):
        notify(f"The rule {rule} is broken in {counted(broken, 'real row')}, but will be kept.")
    return rule


def staged(
    admitted: Admitted,
    rules: Sequence[Rule],
    found: Sequence[Rule],
    inherited: Sequence[Variable] = (),
    places: Numbers | None = None,
) -> Plan:
    """The plan that keeps these rules. `found` has those that were turned off too."""
    entities, table = admitted.entities, _of_all_rows(admitted, rules)
    divided = histories(table, entities, inherited, places) if entities.sizes.max() > 1 else None
    first = divided.first if divided else table
    first = replace(first, transforms=find_transforms(first.columns, rules, first.rows, found))
    if inherited:
        known = {each.name: each.real for each in inherited}
        first = first.given("parent", known, [*map(Covariate.of, inherited)])
    return Plan(admitted, first, divided and replace(divided, first=first), inherited)


def _of_all_rows(admitted: Admitted, rules: Sequence[Rule]) -> Stage:
    return Stage(
        np.ones(admitted.entities.rows, bool), admitted.columns, [*admitted.gaps.values()], rules
    )


def meeting(columns: Sequence[Variable], rows: NamedColumns, given: Conditions, count: int) -> Mask:
    met = np.ones(count, bool)
    for each in columns:
        if each.name in given:
            met &= given[each.name].holds(each.seen(rows))
    return met


def _real_rows(admitted: Admitted) -> NamedColumns:
    return {each.name: each.real for each in (*admitted.columns, *admitted.gaps.values())}
