"""The file of `--domain`, in which a user declares what is public."""

import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

from cmjax.data.notation import tidy
from cmjax.data.notices import listing
from cmjax.errors import CmjaxError
from cmjax.paths import PathLike, local_path


class Kind(StrEnum):
    LABEL = "label"
    NUMBER = "number"
    DATE = "date"
    IDENTIFIER = "identifier"
    EXCLUDED = "excluded"


@dataclass(frozen=True)
class Declared:
    """What is public of one column. Whatever is None is measured.

    Attributes:
        range: The least and the greatest value.
        step: The distance between neighboring values: a number, or for dates a word.
        bins: The greatest value of each bin but the last.
        values: The heavy values, which many rows have exactly.
    """

    kind: Kind | None = None
    labels: Sequence[Any] | None = None
    range: Sequence[Any] | None = None
    step: Any = None
    bins: Sequence[Any] | None = None
    values: Sequence[Any] | None = None

    @property
    def on_amounts(self) -> list[str]:
        """The keys that were given, of those that only numbers and dates take."""
        return [
            key for key in ("range", "step", "bins", "values") if getattr(self, key) is not None
        ]


@dataclass(frozen=True)
class Domain:
    """`rows` counts entities, if there are any."""

    columns: Mapping[str, Declared] = field(default_factory=dict)
    rows: int | None = None


_EXAMPLES = {
    Kind.LABEL: ['labels = ["a", "b"]'],
    Kind.NUMBER: ["range = [0, 100]", "step = 1", "bins = [10, 50]", "values = [0]"],
    Kind.DATE: ['range = ["2000-01-01", "2029-12-31"]', 'step = "day"'],
}
_INSTRUCTIONS = """\
Declare only what is known without this table, such as the choices on a form. It is then published
as it stands, and costs no privacy. All that is left out is measured with noise.
  kind    label, number, date, identifier (replaced by a count) or excluded (left empty)
  labels  all that may be drawn
  range   the least and the greatest value
  step    the distance between values; for dates month, day, hour, minute or second
  bins    the greatest value of each bin but the last; it needs a range
  values  those that many rows have exactly, such as 0"""


def read_domain(source: PathLike | Mapping[str, Any] | None) -> Domain:
    """From a TOML file, or from a dictionary with the same keys."""
    if source is None:
        return Domain()
    found = source if isinstance(source, Mapping) else _parsed(source)
    _require_keys(found, ("rows", "columns"), "The domain")
    rows, columns = found.get("rows"), found.get("columns", {})
    if rows is not None and (not isinstance(rows, int) or rows < 1):
        raise CmjaxError(f"In the domain, rows must be a whole number above 0, not {rows!r}.")
    if not isinstance(columns, Mapping):
        raise CmjaxError("In the domain, each column needs a table such as [columns.age].")
    return Domain({tidy(str(name)): _declared(name, own) for name, own in columns.items()}, rows)


def template(kinds: Mapping[str, Kind], notes: Sequence[str]) -> Iterator[str]:
    """The lines of a file that declares only the kinds, with examples to fill in."""
    yield from (f"# {line}" for line in [*notes, "", *_INSTRUCTIONS.splitlines()])
    yield "\n# rows = 1000"
    for name, kind in kinds.items():
        yield f'\n[columns.{json.dumps(name, ensure_ascii=False)}]\nkind = "{kind}"'
        yield from (f"# {example}" for example in _EXAMPLES.get(kind, ()))


def _parsed(source: PathLike) -> dict[str, Any]:
    remedy = "`cmjax synthesize FILE --epsilon E --plan` prints a template."
    try:
        content = local_path(source).read_bytes()
        # PowerShell redirects the template into UTF-16.
        return tomllib.loads(content.decode("utf-16" if content[:1] == b"\xff" else "utf-8-sig"))
    except OSError as error:
        raise CmjaxError(f"Cannot read the domain {source}: {error.strerror}. {remedy}") from None
    except ValueError as error:
        raise CmjaxError(f"The domain {source} is not valid TOML ({error}). {remedy}") from None


def _declared(name: str, given: Any) -> Declared:
    where = f"Column {name!r} of the domain"
    _require_keys(given, [each.name for each in fields(Declared)], where)
    if "kind" in given and given["kind"] not in list(Kind):
        raise CmjaxError(
            f"{where} cannot be of the kind {given['kind']!r}. Give {', '.join(Kind)}."
        )
    for key in ("labels", "range", "bins", "values"):
        if not isinstance(given.get(key, []), list | tuple):
            raise CmjaxError(f"{where} needs a list under {key}, such as [1, 2].")
    found = Declared(**{**given, "kind": Kind(given["kind"]) if "kind" in given else None})
    if found.labels is not None and not found.labels:
        raise CmjaxError(f"{where} has an empty list of labels. Fill it in, or leave it out.")
    if (found.range, found.bins) != (None, None) and len(found.range or ()) != 2:
        raise CmjaxError(f"{where} needs a range of two values: the least and the greatest.")
    return found


def _require_keys(given: Any, known: Sequence[str], where: str) -> None:
    if not isinstance(given, Mapping):
        raise CmjaxError(f"{where} must be a table with keys among {', '.join(known)}.")
    if unknown := [str(key) for key in given if key not in known]:
        raise CmjaxError(f"{where} has the unknown key {listing(unknown)}. Use {', '.join(known)}.")
