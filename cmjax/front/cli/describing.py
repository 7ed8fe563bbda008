"""The command that writes a draft of the metadata."""

from pathlib import Path

from cmjax.atomic import replacing, written_at
from cmjax.data.options import DETECT
from cmjax.errors import CmjaxError
from cmjax.front.cli import common
from cmjax.front.cli.common import Entity, Given, MetadataFile, Overwrite, Reading, Show, Time
from cmjax.workflow.display import note


def describe(
    file: Path,
    /,
    *,
    out: Path,
    entity: Entity = None,
    time: Time = None,
    show: Show = (),
    key: Given = (),
    public: Given = (),
    metadata: MetadataFile = None,
    overwrite: Overwrite = False,
    reading: Reading = DETECT,
) -> None:
    """Write all that is guessed of a table in a file, to correct and pass back under --metadata.

    Parameters
    ----------
    file
        The table, or related tables in a folder or a SQLite file. Nothing is fitted to them.
    out
        The TOML file to write.
    key
        A foreign key of related tables, as for synthesize.
    public
        A related table that describes no people.
    """
    from cmjax.data.formats.databases import holds_tables
    from cmjax.data.metadata import read_metadata
    from cmjax.front.cli import tables
    from cmjax.tables import description
    from cmjax.tables.synthesis.related.plan import Request

    if out.suffix.lower() != ".toml" and (out.suffix or not out.exists()):
        raise CmjaxError(f"The metadata is a TOML file. End the name of {out} with .toml.")
    common.require_free(out, overwrite)
    declared = read_metadata(metadata)
    if holds_tables(file):
        common.notify_given("on related tables", time=time)
        request = Request(keys=key, public=public, entity=entity, metadata=declared, show=show)
        database = tables.read_related(file, reading, declared)
        text = description.describe_database(database, declared.reading(reading), request)
    else:
        common.notify_given("on a single table", key=key, public=public)
        reading = declared.showing(show).reading(reading)
        table = tables.read_for_synthesis(file, reading, declared, show)
        text = description.describe_table(table, reading, entity, time)
    with replacing(out) as draft:
        draft.write_text(text, "utf-8")
    note(f"Wrote {written_at(out)}. Correct it, and pass it to a command under --metadata.")
