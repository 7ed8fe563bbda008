"""`cmjax describe`: all that is guessed of a table, as metadata with each reason as a comment."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import tomlkit
from tomlkit.items import Item
from tomlkit.items import Table as Section

from cmjax.data import Column, ReadOptions, Table, load_dataset
from cmjax.data.database import Database
from cmjax.data.metadata import JOBS, Kind
from cmjax.data.notices import counted, notify
from cmjax.data.options import OF_LINES, given
from cmjax.data.schema.inference import recognize_column
from cmjax.data.schema.kinds.date import DateColumn
from cmjax.data.table import SheetLayout, TextLayout
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.tables.entities.people import People, find_people
from cmjax.tables.entities.real_columns import RealColumn, real_columns, with_index_as_columns
from cmjax.tables.rules.kinds import Rule
from cmjax.tables.rules.usual import RuleEdits, usual_rules
from cmjax.tables.series.time import find_time
from cmjax.tables.synthesis.gate import refusals
from cmjax.tables.synthesis.plan import Plan, make_plan
from cmjax.tables.synthesis.related.plan import Request
from cmjax.tables.synthesis.related.planning.network import read_network
from cmjax.tables.synthesis.related.planning.planner import make_related_plan
from cmjax.workflow.fitting import load_levels_as_numbers

_PREAMBLE = """\
What cmjax guesses, and why. Correct it, and pass it to a command under --metadata.
What stands here is not guessed again, and what you delete is. Flags win over this file.
It was read from the real rows, without noise, so --epsilon does not protect what it says.

  entity  the column that tells people apart, or "none" if each row is one
  time    the column that orders the rows, "rows" for the file's order, or "none"
  kind    "label", "number", "date", "identifier" (not modelled) or "excluded"
  format  how dates are spelled, such as "%d.%m.%Y"
  show    whether a column names nobody, so that a synthetic table may have its real values
  rules   true, false, or the commands that use one. To turn one off, set it to false"""
_PREAMBLE_OF_RELATED = """\
  keys    as under --key. To turn one off, end it with =none
  public  the tables that describe no people, and are copied"""


def describe_table(
    table: Table, reading: ReadOptions, entity: str | None, time: str | None = None
) -> str:
    """The metadata of one table as TOML. `entity` and `time` are what those flags say."""
    if table.image_shape:
        raise CmjaxError(f"{table.source} holds images, and only tables have metadata.")
    plan = _unless_refused(lambda: make_plan(table, reading, entity=entity, time=time))
    rules = {"synthesize": plan.rules if plan else [], **_usual_rules(table, reading)}
    return _document(_PREAMBLE, _of_table(table, reading, entity, plan, rules, time))


def describe_database(database: Database, reading: ReadOptions, request: Request) -> str:
    whole = _unless_refused(lambda: make_related_plan(database, reading, request))
    network = read_network(database, reading, request)
    database, request, readings = network.database, network.request, network.readings
    links = [*network.drawn_links, *network.references]
    keys, tables = tomlkit.array(), tomlkit.table(is_super_table=True)
    for link in links:
        keys.add_line(str(link), comment=link.reason)
    for text in (each for each in request.keys if each.rstrip().endswith("=none")):
        keys.add_line(text)
    keys.add_line(indent="")
    for name, table in database.tables.items():
        plan = whole.plans.get(name) if whole else None
        rules = {"synthesize": plan.rule_texts if plan else []}
        entity = plan.entities.key.name if plan and plan.entities.key else None
        found = _of_table(table, readings[name], entity, plan, rules)
        del found["time"]
        if any(link.child == name for link in network.links):
            del found["entity"]  # Its entities are its parents.
        tables[name] = _section({"file": found.get("file")} if name in request.public else found)
    contents = {"keys": keys if len(keys) else [], "public": [*request.public], "tables": tables}
    return _document(f"{_PREAMBLE}\n{_PREAMBLE_OF_RELATED}", contents)


def _unless_refused(planned: Callable[[], Any]) -> Any:
    """The plan, or None with a warning: a draft is most needed where synthesis refuses."""
    try:
        return planned()
    except CmjaxError as error:
        notify(f"As it is described here, synthesize would refuse it: {error}")
        return None


def _usual_rules(table: Table, reading: ReadOptions) -> dict[str, Sequence[Rule]]:
    found: dict[str, Sequence[Rule]] = {"impute": [], "outliers": []}
    # The plan has given these warnings, and each column that is refused has its comment.
    with warnings.catch_warnings(action="ignore", category=CmjaxWarning), suppress(CmjaxError):
        for job, load in (("impute", load_dataset), ("outliers", load_levels_as_numbers)):
            schema = load(table, seed=0, reading=reading).schema  # type: ignore[operator]
            found[job] = usual_rules(schema, table, RuleEdits(), firm=job == "outliers")
    return found


def _of_table(
    table: Table,
    reading: ReadOptions,
    entity: str | None,
    plan: Plan | None,
    rules: Mapping[str, Sequence[Rule | str]],
    time: str | None = None,
) -> dict[str, Any]:
    columns = real_columns(with_index_as_columns(table).read_with(reading), reading)
    people = (plan and plan.admitted.people) or find_people(columns, entity)
    kinds, sections = _kinds(table, reading, columns), tomlkit.table(is_super_table=True)
    for each in columns:
        sections[each.name] = _of_column(each, kinds[each.name], people, plan)
    is_series = plan and plan.calendar  # It was planned without its key.
    key = (find_people(columns, entity) if is_series else people).entities.key
    found = find_time(columns, key, time)
    on_time = (found.spelled, found.reason) if found else ("none", "no order makes a series")
    why = key.reason if key else "no column clearly tells people apart, so each row is one"
    return {
        "entity": _with_reason(key.name if key else "none", why),
        "time": _with_reason(*on_time),
        **({"rows": table.metadata.rows} if table.metadata.rows else {}),
        "file": _section(dict(_of_file(table, reading))),
        "columns": sections,
        "rules": _of_rules(rules, table),
    }


def _kinds(table: Table, reading: ReadOptions, columns: Sequence[RealColumn]) -> dict[str, Any]:
    """Each column as `train` reads it. Numbers without a header are judged all together."""
    with warnings.catch_warnings(action="ignore", category=CmjaxWarning):
        found: dict[str, Any] = {}
        with suppress(CmjaxError):
            schema = load_dataset(table, reading=reading).schema
            found = dict(zip(schema.names, schema.columns, strict=True))
        for each in (each for each in columns if each.name not in found):
            try:
                found[each.name] = recognize_column(each.name, [each.cells], each.asked)
            except CmjaxError as error:
                found[each.name] = error
    return found


def _of_column(real: RealColumn, found: Any, people: People, plan: Plan | None) -> Section:
    """One column's section. `found` is its entry in `_kinds`, which may be an error."""
    section, declared = tomlkit.table(), real.cells.table.metadata.column(real.name)
    if isinstance(found, CmjaxError):
        return section.add(tomlkit.comment(_one_line(str(found))))
    if isinstance(found, Column):
        section["kind"] = _with_reason(*_kind_of(found, real))
    elif found.reason == "excluded":
        return section.add("kind", Kind.EXCLUDED.value)
    elif refusals.of_schema(found.reason).holds:
        return section.add("kind", _with_reason(Kind.IDENTIFIER.value, _on_identifiers(real)))
    else:
        return section.add(tomlkit.comment(f"Not modelled: {refusals.of_schema(found.reason).why}"))
    if isinstance(found, DateColumn) and not real.evidence.is_time and found.form != "duration":
        section["format"] = found.spelling
    doubt = people.doubts.get(real.name)
    fates = {each.name: each for each in plan.release.columns} if plan else {}
    if doubt and doubt.only:  # Neither true nor false would say so.
        section.add(tomlkit.comment(f"It is shown, but {doubt.why}. Those get new names."))
    elif doubt and not doubt.holds and plan and real.name in plan.admitted.renaming.listed:
        section.add(tomlkit.comment("Its labels are shown, since a CHECK spells them out."))
    elif doubt:
        fate = f". It is {fates[real.name].fate}" if fates else ""
        section["show"] = _with_reason(False, f"{doubt.why}{fate}")
    elif (
        fates
        and (fates[real.name].placeholders or not fates[real.name].column)
        and not real.is_shown
    ):
        section.add(tomlkit.comment(f"It is {fates[real.name].fate}: {fates[real.name].why}"))
    elif real.name in people.reasons or real.is_shown:
        section["show"] = _with_reason(True, people.reasons.get(real.name, "the user says so"))
    for key in ("labels", *declared.on_amounts):
        if (value := getattr(declared, key)) is not None:
            section[key] = value
    return section


def _kind_of(column: Column, real: RealColumn) -> tuple[str, str]:
    if column.kind == "date":
        return Kind.DATE.value, "its cells read as dates or times"
    if not column.states:
        numbers = "whole numbers" if column.kind == "integer" else "numbers with fractions"
        return Kind.NUMBER.value, f"it has {numbers}"
    values = counted(real.distinct, "value")
    return Kind.LABEL.value, f"it has {values}, which are {'text' if real.holds_words else 'codes'}"


def _on_identifiers(real: RealColumn) -> str:
    return f"it has {counted(real.distinct, 'value')} in {counted(int(real.counts.sum()), 'row')}"


def _of_file(table: Table, reading: ReadOptions) -> Iterator[tuple[str, Any]]:
    """How the file was read, by what was found in it or what the flags say."""
    if isinstance(table.layout, TextLayout):
        yield "encoding", table.layout.encoding
        yield "separator", table.layout.separator
    if isinstance(table.layout, SheetLayout) and reading.sheet is not None:
        yield "sheet", reading.sheet
    if table.is_written:
        yield "header", "yes" if table.has_header else "no"
    if table.decimal:
        yield "decimal", table.decimal
    for name in given(reading, [*OF_LINES[1:], "missing", "also_missing"]):
        yield name, getattr(reading, name)


def _of_rules(rules: Mapping[str, Sequence[Rule | str]], table: Table) -> Section:
    texts = {job: [*map(str, of_job)] for job, of_job in rules.items()}
    section = tomlkit.table()
    for text in dict.fromkeys(text for of_job in texts.values() for text in of_job):
        jobs = [job for job in JOBS if text in texts.get(job, ())]
        why = "every row keeps it" if "synthesize" in jobs else "nearly all rows keep it"
        why = "the user says so" if text in table.metadata.rules else why
        section[text] = _with_reason(True if len(jobs) == len(texts) else jobs, why)
    for text in (each for each in table.metadata.rules if each not in section):
        section[text] = False
    return section


def _with_reason(value: Any, reason: str) -> Item:
    return tomlkit.item(value).comment(_one_line(reason))


def _one_line(text: str) -> str:
    """A comment cannot hold a line break, or any other control character."""
    return "".join(each if each.isprintable() else " " for each in text)


def _section(contents: Mapping[str, Any]) -> Section:
    section = tomlkit.table()
    section.update(
        {key: value for key, value in contents.items() if value is not None and value != {}}
    )
    return section


def _document(preamble: str, contents: Mapping[str, Any]) -> str:
    document = tomlkit.document()
    for line in preamble.splitlines():
        document.add(tomlkit.comment(line))
    document.add(tomlkit.nl())
    document.update(
        {key: value for key, value in contents.items() if value != {} or key == "rules"}
    )
    return tomlkit.dumps(document)
