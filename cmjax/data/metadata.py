"""What a user declares of a table, in the file of `--metadata` or `--domain`. It is plain data."""

import tomllib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Any

from cmjax.data.notation import tidy
from cmjax.data.notices import notify, suggestion
from cmjax.data.options import DETECT, OVERRIDES, ReadOptions, given
from cmjax.errors import CmjaxError
from cmjax.paths import PathLike, local_path

JOBS = ("synthesize", "impute", "outliers")  # The commands that use rules.


class Kind(StrEnum):
    LABEL = "label"
    NUMBER = "number"
    DATE = "date"
    IDENTIFIER = "identifier"
    EXCLUDED = "excluded"


@dataclass(frozen=True)
class Declared:
    """What is declared of one column. Whatever is None is guessed, or measured with noise.

    Attributes:
        format: The spelling of its dates.
        show: Whether it names no people, so that a synthetic table may have its real values.
        range: The least and the greatest value.
        step: The distance between neighboring values: a number, or for dates a word.
        bins: The greatest value of each bin but the last.
        values: The heavy values, which many rows have exactly.
    """

    kind: Kind | None = None
    format: str | None = None
    show: bool | None = None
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
class Metadata:
    """Of one table, or of related ones.

    Attributes:
        entity: The key of the entities, or `none`.
        time: The column that orders the rows, or `rows`, or `none`.
        rules: The text of each rule, with the jobs that use it.
        file: Fields of `ReadOptions`.
        rows: Their number, or that of the entities, if it is public.
        tables, keys, public: Of related tables. The last two are as their flags have them.
        source: What messages call it.
    """

    entity: str | None = None
    time: str | None = None
    columns: Mapping[str, Declared] = field(default_factory=dict)
    rules: Mapping[str, Collection[str]] = field(default_factory=dict)
    file: Mapping[str, Any] = field(default_factory=dict)
    rows: int | None = None
    tables: Mapping[str, "Metadata"] = field(default_factory=dict)
    keys: Sequence[str] = ()
    public: Sequence[str] = ()
    source: str = "the metadata"

    def column(self, name: str) -> Declared:
        return self.columns.get(name, Declared())

    def reading(self, flags: ReadOptions) -> ReadOptions:
        """The flags, and what the file says wherever they are silent."""
        of_file = {name: own for name, own in self.file.items() if not given(flags, [name])}
        named = {tidy(name) for option in OVERRIDES for name in getattr(flags, option)}
        excluded = (name for name, own in self.columns.items() if own.kind == Kind.EXCLUDED)
        exclude = (*flags.exclude, *(name for name in excluded if name not in named))
        return replace(flags, exclude=exclude, **of_file)

    def showing(self, names: Iterable[str], *, is_shown: bool = True) -> "Metadata":
        """For a flag, which wins over the file."""
        shown = {name: replace(self.column(name), show=is_shown) for name in names}
        for name, own in shown.items():
            if is_shown and own.kind in (Kind.IDENTIFIER, Kind.EXCLUDED):
                shown[name] = replace(own, kind=None)
        return replace(self, columns={**self.columns, **shown}) if shown else self

    def require_columns(self, names: Sequence[str], table: str) -> None:
        if self.tables or self.keys or self.public:
            raise CmjaxError(
                f"{self.source} describes related tables, but {table} is a single one. Write its "
                "metadata with `cmjax describe`."
            )
        for name in self.columns:
            if name not in names:
                raise CmjaxError(
                    f"{self.source} names the column {name!r}, which {table} does not have. "
                    f"{suggestion(name, names)}"
                )
        for key, words in (("entity", ["none"]), ("time", ["rows", "none"])):
            if (name := getattr(self, key)) not in (None, *words, *names):
                raise CmjaxError(
                    f"{self.source} has the {key} {name!r}, which is no column of {table}. "
                    f"{suggestion(name, [*words, *names])}"
                )

    def require_tables(self, names: Sequence[str], database: str) -> None:
        if self.columns or self.rules or self.entity or self.time:
            raise CmjaxError(
                f"{self.source} describes a single table, but {database} holds related ones. Put "
                "each one's keys in a section such as [tables.orders], as `cmjax describe` does."
            )
        for name in (each for each in (*self.tables, *self.public) if each not in names):
            raise CmjaxError(
                f"{self.source} names the table {name!r}, which {database} does not have. "
                f"{suggestion(name, names)}"
            )

    @property
    def declares_a_domain(self) -> bool:
        """Whether it has any of the keys that only --epsilon uses."""
        has_own = self.rows or any(own.labels or own.on_amounts for own in self.columns.values())
        return bool(has_own) or any(each.declares_a_domain for each in self.tables.values())


NOTHING = Metadata()
MetadataSource = PathLike | Mapping[str, Any] | None


def read_metadata(source: MetadataSource) -> Metadata:
    """From a TOML file, or from a dictionary with the same keys."""
    if source is None:
        return NOTHING
    if isinstance(source, Mapping):
        return _metadata(source, _OF_ALL, "the metadata")
    return _metadata(_parsed(source), _OF_ALL, str(source))


def read_usual_metadata(source: MetadataSource) -> Metadata:
    """For work without differential privacy."""
    found = read_metadata(source)
    if found.declares_a_domain:
        notify(f"The labels, ranges and rows of {found.source} have no effect without --epsilon.")
    return found


def read_domain(domain: MetadataSource, metadata: MetadataSource = None) -> Metadata:
    """For work with it. The two options take the same file."""
    if domain is not None and metadata is not None:
        raise CmjaxError("--domain and --metadata are the same kind of file. Give one of them.")
    found = read_metadata(metadata if domain is None else domain)
    if any(found.rules.values()):
        notify(
            f"The rules of {found.source} have no effect with --epsilon, since they may have been "
            "found in the rows. Name those that are public under --add-rule."
        )
    return found


def _parsed(source: PathLike) -> dict[str, Any]:
    remedy = "`cmjax describe` writes a draft, and `synthesize --epsilon E --plan` a template."
    try:
        content = local_path(source).read_bytes()
        # PowerShell redirects a template into UTF-16.
        return tomllib.loads(content.decode("utf-16" if content[:1] == b"\xff" else "utf-8-sig"))
    except OSError as error:
        raise CmjaxError(f"Cannot read {source}: {error.strerror}. {remedy}") from None
    except ValueError as error:
        raise CmjaxError(f"{source} is not valid TOML ({error}). {remedy}") from None


# For each key, a test of its value and what that asks for, in words.
Checks = Mapping[str, tuple[Callable[[Any], bool], str]]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _are_texts(value: Any) -> bool:
    return _is_list(value) and all(isinstance(each, str) for each in value)


_TEXT = (lambda value: isinstance(value, str), "text in quotes")
_TRUTH = (lambda value: isinstance(value, bool), "true or false")
_TEXTS = (_are_texts, 'a list such as ["a", "b"]')
_LIST = (_is_list, "a list such as [1, 2]")
_SECTION = (lambda value: isinstance(value, Mapping), "a section of its own")

_OF_A_TABLE: Checks = {"entity": _TEXT, "columns": _SECTION, "rules": _SECTION, "file": _SECTION}
_OF_ALL: Checks = {
    **_OF_A_TABLE,
    "time": _TEXT,
    "rows": (lambda value: type(value) is int and value > 0, "a whole number above 0"),
    "tables": _SECTION,
    "keys": _TEXTS,
    "public": _TEXTS,
}
_OF_A_FILE: Checks = {
    **dict.fromkeys(("encoding", "separator", "decimal", "header", "sheet"), _TEXT),
    "skip_rows": (lambda value: type(value) is int, "a whole number"),
    "keep_blank_rows": _TRUTH,
    **dict.fromkeys(("missing", "also_missing"), _LIST),
}
_OF_A_COLUMN: Checks = {
    **dict.fromkeys((each.name for each in fields(Declared)), _LIST),
    "kind": _TEXT,
    "format": _TEXT,
    "show": _TRUTH,
    "step": (lambda value: True, "a number or a word"),
}


def _metadata(found: Mapping[str, Any], checks: Checks, source: str) -> Metadata:
    _check(found, checks, source)
    _check(file := found.get("file", {}), _OF_A_FILE, f"[file] of {source}")
    try:
        replace(DETECT, **file)
    except CmjaxError as error:
        raise CmjaxError(f"[file] of {source} stands for the flags, and {error}") from None
    columns, rules, tables = (found.get(key, {}).items() for key in ("columns", "rules", "tables"))
    return Metadata(
        entity=tidy(found["entity"]) if "entity" in found else None,
        time=tidy(found["time"]) if "time" in found else None,
        columns={tidy(str(n)): _declared(own, f"Column {n!r} of {source}") for n, own in columns},
        rules={text: _jobs(own, f"The rule {text!r} of {source}") for text, own in rules},
        file=file,
        rows=found.get("rows"),
        tables={n: _metadata(own, _OF_A_TABLE, f"Table {n!r} of {source}") for n, own in tables},
        keys=found.get("keys", ()),
        public=found.get("public", ()),
        source=source,
    )


def _declared(found: Any, where: str) -> Declared:
    _check(found, _OF_A_COLUMN, where)
    if (kind := found.get("kind")) not in (None, *Kind):
        raise CmjaxError(
            f"{where} cannot be of the kind {kind!r}. {suggestion(kind, [*map(str, Kind)])}"
        )
    declared = Declared(**{**found, "kind": kind and Kind(kind)})
    if declared.labels is not None and not declared.labels:
        raise CmjaxError(f"{where} has an empty list of labels. Fill it in, or leave it out.")
    if (declared.range, declared.bins) != (None, None) and len(declared.range or ()) != 2:
        raise CmjaxError(f"{where} needs a range of two values: the least and the greatest.")
    return replace(declared, kind=Kind.DATE) if declared.format and not kind else declared


def _jobs(found: Any, where: str) -> Collection[str]:
    if isinstance(found, bool):
        return JOBS if found else ()
    if not _are_texts(found):
        raise CmjaxError(f'{where} must be true, false or a list of commands such as ["impute"].')
    for job in found:
        if job not in JOBS:
            raise CmjaxError(f"{where} cannot be for {job!r}. {suggestion(job, JOBS)}")
    return tuple(found)


def _check(found: Any, checks: Checks, where: str) -> None:
    if not isinstance(found, Mapping):
        raise CmjaxError(f"{where} must be a section with keys among {', '.join(checks)}.")
    for key, value in found.items():
        if key not in checks:
            raise CmjaxError(f"{where} has the unknown key {key!r}. {suggestion(key, [*checks])}")
        is_valid, wanted = checks[key]
        if not is_valid(value):
            raise CmjaxError(f"{where} needs {wanted} under {key}, and not {value!r}.")
