"""A plan of related tables in words."""

from collections.abc import Iterator

from cmjax.data.notices import counted, listing
from cmjax.tables.entities import personal
from cmjax.tables.synthesis.related.links import Link
from cmjax.tables.synthesis.related.plan import RelatedPlan
from cmjax.tables.synthesis.report import summary

_MOST_LOOK_UP_ROWS = 300  # A parent with no more is often a list of places or kinds.


def in_full(plan: RelatedPlan) -> Iterator[str]:
    yield from on_keys(plan)
    for name, each in plan.plans.items():
        yield f"Table {name}, {counted(each.entities.rows, 'row')}:"
        yield from (f"  {line}" for line in summary.in_full(each))


def unasked(plan: RelatedPlan) -> Iterator[str]:
    """What a caller who prints no plan would not expect."""
    yield from (on_link(each) for each in plan.all_links if each.orphans.any())
    if not plan.all_links:
        yield from on_keys(plan)
    for name, each in plan.plans.items():
        yield from (f"{name}: {line}" for line in summary.unasked(each, plan.request.entity))


def on_keys(plan: RelatedPlan) -> Iterator[str]:
    if plan.all_links:
        yield "Keys (to correct one, give --key CHILD.COLUMN=PARENT.COLUMN, or =none):"
        yield from (f"  {on_link(each)}" for each in plan.all_links)
    else:
        yield "No keys were found, so each table is drawn alone. Name them under --key."
    yield from on_public(plan)
    for name, each in plan.tables.items():
        is_parent = any(link.parent == name for link in plan.links)
        is_small = not each.parents and each.plan.entities.rows <= _MOST_LOOK_UP_ROWS
        if is_parent and is_small and not personal.names_people(name):
            yield f"If {name} describes no people, --public {name} keeps its rows and its keys."
    if plan.database.definition:
        yield "A SQLite file gets the statements that define this one, with any text in them."


def on_public(plan: RelatedPlan) -> Iterator[str]:
    if public := plan.request.public:
        yield f"Copied as they are, as --public says: {listing(public)}."


def on_link(link: Link) -> str:
    notes = [link.reason]
    if nulls := int(link.nulls.sum()):
        notes.append(counted(nulls, "null key"))
    if orphans := int(link.orphans.sum()):
        notes.append(
            f"{counted(orphans, 'orphan')} without a row in {link.parent}, and none is drawn"
        )
    return f"{link} ({'; '.join(notes)})"
