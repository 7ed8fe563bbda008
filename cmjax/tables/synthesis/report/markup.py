"""The pieces of a report's page. All text is escaped, and the page has no script or link."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
from jaxtyping import Float

from cmjax.atomic import replacing

Counts = Float[np.ndarray, " bars"]


def write_page(path: Path, package: str, **sections: str) -> None:
    """Fill the `page.html` of that package with sections of HTML."""
    head = files(__package__).joinpath("head.html").read_text("utf-8")
    body = filled(package, "page.html", **sections)
    with replacing(path) as draft:
        draft.write_text(f"{head}{body}</html>\n", "utf-8")


def filled(package: str, template: str, **sections: str) -> str:
    return Template(files(package).joinpath(template).read_text("utf-8")).substitute(sections)


def chart(title: str, names: Sequence[str], real: Counts, made: Counts) -> str:
    shares = np.array([real / real.sum(), made / made.sum()])
    bars = (
        f"<span title='{escape(name)}'>{escape(name)}</span><div>"
        + "".join(
            f"<p class={kind}><i style='width:{80 * share / shares.max():.1f}%'></i>{share:.1%}</p>"
            for kind, share in zip(("real", "made"), pair, strict=True)
        )
        + "</div>"
        for name, pair in zip(names, shares.T, strict=True)
        if pair.any()
    )
    return f"<figure><h3>{escape(title)}</h3><div class=bars>{''.join(bars)}</div></figure>"


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}" for cell in cells)

    return f"<table class=facts>{line('th', heading)}{''.join(line('td', r) for r in rows)}</table>"


def listed(items: Iterable[str]) -> str:
    lines = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{lines}</ul>" if lines else "<p>None.</p>"
