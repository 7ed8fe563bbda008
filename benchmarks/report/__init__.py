"""Write the manual's pages of results from the records.

Each page is a template here, whose `$name` marks are filled by the functions of its module.
"""

from pathlib import Path
from string import Template

from benchmarks.report import (
    analyses,
    extending,
    filling,
    outliers,
    paper,
    people,
    privacy,
    related,
    results,
    series,
    speed,
    tables,
)

DOCS = Path(__file__).parents[2] / "docs"


def write_pages() -> None:
    of_tables = filling, outliers, series, tables, analyses, people, related, privacy
    for module in (results, *of_tables, paper, speed, extending):
        source = Path(str(module.__file__)).with_suffix(".md")
        template = Template(source.read_text("utf-8"))
        sections = {name: getattr(module, name)() for name in template.get_identifiers()}
        (DOCS / source.name).write_text(template.substitute(sections), "utf-8")
