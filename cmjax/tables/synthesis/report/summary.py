"""A plan in words: what will be shown of each column, and of the text above the data."""

from collections.abc import Iterator

from cmjax.data.limits import MAX_CATEGORIES
from cmjax.data.notices import listing, quoted
from cmjax.rarity import COMMON
from cmjax.tables.entities.counting import EACH_ROW
from cmjax.tables.rules.discovery import FEWEST_ROWS, NOT_SOUGHT
from cmjax.tables.series.time import on_time
from cmjax.tables.synthesis.gate.calendar import Calendar
from cmjax.tables.synthesis.gate.labels import POOLED
from cmjax.tables.synthesis.gate.layout import Above
from cmjax.tables.synthesis.gate.release import Fate, Released
from cmjax.tables.synthesis.plan import Plan

HINT = "--plan gives the reasons, and `cmjax describe` writes them in a file that you can correct."

_WIDEST_NAME = 30  # Characters to which column names are padded.
_MOST_LABELS = 12  # Listed for each column in the short summary.


def in_full(plan: Plan) -> Iterator[str]:
    """The whole plan, with one line for each column."""
    yield on_entities(plan)
    yield from on_columns(plan)
    yield from on_real_text(plan, most=MAX_CATEGORIES)
    yield from _on_doubts(plan)
    yield from map(_on_text_above, plan.release.layout.above)
    yield from _on_rules(plan)


def on_columns(plan: Plan) -> Iterator[str]:
    width = min(max(len(each.name) for each in plan.release.columns), _WIDEST_NAME)
    for each in plan.release.columns:
        yield f"  {' '.join(each.name.split()):{width}}  {fate_of(each)}: {each.why}"


def in_short(plan: Plan) -> Iterator[str]:
    """What became of the columns and the rules."""
    for fate in Fate:
        if names := plan.release.names(fate):
            yield f"{fate.capitalize()}: {listing(names)}."
    if names := [each.name for each in plan.release.columns if each.filler]:
        yield f"These must not be NULL, and get a neutral value: {listing(names)}."
    yield from on_real_text(plan, most=_MOST_LABELS)
    yield from _on_doubts(plan)
    yield from _on_withheld_labels(plan)
    if names := [
        each.name for each in plan.release.columns if each.pooled and not each.placeholders
    ]:
        yield f"{_rare_labels(plan)} are pooled as {POOLED!r} in {listing(names)}."
    yield from (_on_text_above(each) for each in plan.release.layout.above if each.what != "header")
    yield from _on_rules(plan)


def unasked(plan: Plan, entity: str | None) -> Iterator[str]:
    """What a caller who prints no plan would not expect. `entity` is the key that they gave."""
    is_a_guess = plan.calendar and not plan.calendar.time.is_said
    if is_a_guess or (plan.entities.key and entity is None and not plan.inherited):
        yield on_entities(plan)
    excluded = {name for name, reason in plan.schema.unmodelled if reason == "excluded"}
    for each in plan.release.columns:
        if each.fate == Fate.EMPTIED and each.name not in excluded:
            yield f"Column {each.name!r} is emptied: {each.why}."
    yield from _on_doubts(plan)
    yield from _on_withheld_labels(plan)


def on_entities(plan: Plan) -> str:
    """And on the time, in a line of its own."""
    if plan.calendar:
        return f"{on_time(plan.calendar.time)}\n{_on_sources(plan.calendar)}"
    return f"{_on_key(plan)}\n{on_time(plan.time)}" if plan.time else _on_key(plan)


def _on_sources(calendar: Calendar) -> str:
    copied = f"the real cells of {listing(calendar.copied)}, " if calendar.copied else ""
    return (
        f"A series has one source, which no other hides. The synthetic one shows {copied}the "
        "source's range, its coarse trend, its cycles and the size of its steps. What happened at "
        "any one time is drawn anew."
    )


def _on_key(plan: Plan) -> str:
    if not (key := plan.entities.key):
        return "Entities: each row is one. If a column tells people apart, name it under --entity."
    found = f"Entities: {len(plan.entities.sizes):,}, told apart by {key.name!r} ({key.reason})."
    if key.name == EACH_ROW:
        found = "Entities: each row is one."
    if key.is_public:
        found += " They are taken for no people, and keep their names."
    if others := [each.name for each in plan.entities.keys[1:]]:
        found += f" A value is also rare if few values of {listing(others)} have it."
    if plan.inherited:
        return found
    return f"{found} If that is wrong, give --entity COLUMN or --entity none."


def fate_of(column: Released) -> str:
    return f"{column.fate}, once for each entity" if column.is_own else column.fate


def on_real_text(plan: Plan, most: int) -> Iterator[str]:
    """Each column's labels that are written as they really are, but for plain numbers."""
    lines, renamed = [], plan.admitted.renaming.names
    with_placeholders = {each.name for each in plan.release.columns if each.placeholders}
    for each, column in zip(plan.columns, plan.schema.columns, strict=True):
        labels = [column.labels[int(code)] for code in each.showable] if column.labels else []
        made_up = {*renamed.get(each.name, {}).values()}
        made_up |= {POOLED} if each.name in with_placeholders else set()
        labels = [label for label in labels if label not in made_up]
        if labels and not column.has_number_labels:
            lines.append(f"  {' '.join(each.name.split())}: {listing(labels, most)}")
    yield "Real text that is shown:" if lines else "No real text is shown, apart from the header."
    yield from lines


def _on_doubts(plan: Plan) -> Iterator[str]:
    """The columns that lose something because they could name people, and the remedy."""
    suspects = [each.name for each in plan.entities.suspects]
    suspects += [name for name in plan.admitted.renaming.suspects if name not in suspects]
    listed = set(plan.admitted.renaming.listed).intersection(plan.release.names(Fate.LABELS))
    suspects = [name for name in suspects if name not in listed]
    renamed = [name for name in plan.admitted.renaming.names if name not in suspects]
    if suspects:
        yield (
            f"These could name people: {listing(suspects)}. Their real values are hidden, as is "
            f"any that fewer than {COMMON} of them share. If one does not, give --show COLUMN."
        )
    if renamed:
        yield f"So some labels of {listing(renamed)} have new names."


def _on_withheld_labels(plan: Plan) -> Iterator[str]:
    if names := [each.name for each in plan.release.columns if each.withheld]:
        remedy = "See --keep-rare and --pool-rare."
        yield f"{_rare_labels(plan)} are never drawn in {listing(names)}. {remedy}"
    if names := [each.name for each in plan.release.columns if each.pooled and each.placeholders]:
        yield f"{_rare_labels(plan)} are replaced by made-up ones in {listing(names)}."


def _rare_labels(plan: Plan) -> str:
    return f"Labels in fewer than {COMMON} {plan.entities.noun}"


def _on_text_above(line: Above) -> str:
    if line.is_copied:
        return f"The {line.what} is copied: {line.text!r}"
    return f"The {line.what} is left out, as it could name a person: {quoted(line.text)}"


def _on_rules(plan: Plan) -> Iterator[str]:
    is_too_short = plan.entities.rows < FEWEST_ROWS
    if plan.rule_texts or not is_too_short:
        yield f"Rules that every row keeps:{'' if plan.rule_texts else ' none found.'}"
    yield from (f"  {rule}" for rule in plan.rule_texts)
    if is_too_short:
        yield NOT_SOUGHT
