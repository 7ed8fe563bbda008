"""The rules that a user adds, or turns off."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from cmjax.data import Table
from cmjax.data.notices import counted, listing, notify, suggestion
from cmjax.errors import CmjaxError
from cmjax.rarity import COMMON
from cmjax.tables.rules.date_parts import DATE_FUNCTIONS
from cmjax.tables.rules.expressions import FUNCTIONS, Expression, Operation, variables_in
from cmjax.tables.rules.formulas import MANY_MISSES, Formula, Named
from cmjax.tables.rules.kinds import LookUp, Ordering, Rule, are_comparable, column_missing_in
from cmjax.tables.rules.parsing import is_date_part, parse_rule
from cmjax.tables.variables import NamedColumns, Variable


def chosen(
    found: Sequence[Rule],
    added: Sequence[Rule],
    dropped: Sequence[str],
    columns: Sequence[Variable],
    real: NamedColumns,
) -> list[Rule]:
    """The user's `added` rules, and the found ones that are neither `dropped` nor like those."""
    named: list[Rule] = []
    for text in dropped:
        if (meant := named_by(text, found, columns, real)) is None:
            raise CmjaxError(
                f"--drop-rule {text!r} names no rule that was found. "
                f"Give all, a column, or one of: {'; '.join(map(str, found)) or 'none'}."
            )
        named += meant
    rules = [*added, *(rule for rule in found if rule not in named)]
    once = {_outline(rule): rule for rule in rules[::-1]}
    return [rule for rule in rules if rule in once.values()]


def as_listed(
    found: Sequence[Rule],
    table: Table,
    job: str,
    columns: Sequence[Variable],
    real: NamedColumns,
    require: Callable[[str], Rule],
) -> list[Rule]:
    """The found rules, with those that the table's metadata turns on or off for a job."""
    rules, metadata = list(found), table.metadata
    for text, jobs in metadata.rules.items():
        same = [rule for rule in found if _bare(str(rule)) == _bare(text)]
        why_not = None if same else _cannot_be_used(text, table, columns)
        if not (same or why_not) and (job in jobs or not jobs):
            _require_syntax(text, columns, metadata.source)
        if job not in jobs:
            meant = same or (not jobs and named_by(text, found, columns, real)) or ()
            rules = [rule for rule in rules if rule not in meant]
        elif why_not:
            notify(f"The rule {text!r} of {metadata.source} is not used, since {why_not}.")
        elif not same:
            rules.insert(0, require(text))
    return rules


def _cannot_be_used(text: str, table: Table, columns: Sequence[Variable]) -> str | None:
    if parse_rule(text, columns, {}):
        return None
    left_out = set(table.names).difference(each.name for each in columns)
    for name in (each for each in left_out if re.search(rf"(?<!\w){re.escape(each)}(?!\w)", text)):
        return f"{name!r} is not modelled"
    is_of_gaps = any(text.startswith(f"{name} is missing ") for name in table.names)
    return "a rule on gaps must be found in the rows" if is_of_gaps else None


def required(
    text: str,
    columns: Sequence[Variable],
    real: NamedColumns,
    pooled: Mapping[str, float],
    source: str,
) -> Rule:
    """A rule of the user's. A few real rows may break it, but not most."""
    rule = parsed(text, columns, pooled)
    rule = min([rule, *_other_readings(rule, real)], key=lambda each: each.exceptions(real).sum())
    broken = rule.exceptions(real)
    if 2 * broken.sum() > rule.applies(real).sum():
        raise CmjaxError(
            f"The rule {text!r} is broken in {counted(int(broken.sum()), 'row')} of "
            f"{source}, which is most of them. Correct it, or leave it out."
        )
    return rule


def _require_syntax(
    text: str, columns: Sequence[Variable], place: str, pooled: Mapping[str, float] | None = None
) -> Rule:
    if (rule := parse_rule(text, columns, pooled or {})) is None:
        raise CmjaxError(
            f"{place} takes 'A < B', 'A <= B', 'KEY -> VALUE' or a formula such as "
            f"'C = A * (1 - B)' for different columns among "
            f"{listing(each.name for each in columns)}, not {text!r}. A formula may have numbers, "
            f"+ - * / ^, and the functions {', '.join(sorted(FUNCTIONS))}."
            f"{_on_misspelling(text, columns)}"
        )
    return rule


def parsed(text: str, columns: Sequence[Variable], pooled: Mapping[str, float]) -> Rule:
    """A rule of the user's, whether or not any row keeps it."""
    rule = _require_syntax(text, columns, "--add-rule", pooled)
    if not has_fitting_columns(rule):
        raise CmjaxError(f"The rule {text!r} needs columns of numbers, or of dates. Leave it out.")
    if isinstance(rule, Formula) and not _takes_dates(rule.expression):
        raise CmjaxError(
            f"The rule {text!r} takes part of what is no date. Name a column of dates."
        )
    if isinstance(rule, LookUp) and not len(rule.key.showable):
        raise CmjaxError(
            f"The rule {text!r} would show values of {rule.key.name!r} that fewer than {COMMON} "
            f"{rule.key.entities.noun} share. Leave it out, or pass --keep-rare and name the "
            "column under --categorical."
        )
    return rule


def _on_misspelling(text: str, columns: Sequence[Variable]) -> str:
    names = [each.name for each in columns]
    known = {*FUNCTIONS, *(word for name in names for word in re.findall(r"\w+", name))}
    hints = (
        suggestion(word, names) for word in re.findall(r"[^\W\d]\w*", text) if word not in known
    )
    return next((f" {hint}" for hint in hints if hint.endswith("?")), "")


def _other_readings(rule: Rule, real: NamedColumns) -> list[Rule]:
    """What else a formula that many rows break may mean: rounded columns, or other day numbers."""
    if type(rule) is not Formula or rule.exceptions(real).mean() <= MANY_MISSES:
        return []
    if is_date_part(rule.expression) and rule.result.is_coarse:
        return [Named(rule.result, rule.expression)]
    return [replace(rule, is_loose=True)]


def has_fitting_columns(rule: Rule) -> bool:
    if isinstance(rule, Ordering):
        return are_comparable(rule.low, rule.high)
    amounts = () if isinstance(rule, LookUp) else rule.variables[isinstance(rule, Named) :]
    return all(each.measures for each in amounts)


def _takes_dates(expression: Expression) -> bool:
    """Whether each function of dates is given some."""
    if not isinstance(expression, Operation):
        return True
    if expression.operator in DATE_FUNCTIONS:
        return all(any(v.measures == "date" for v in variables_in(e)) for e in expression.operands)
    return all(map(_takes_dates, expression.operands))


def named_by(
    text: str, rules: Sequence[Rule], columns: Sequence[Variable], real: NamedColumns
) -> Sequence[Rule] | None:
    """The text is a rule, a column whose rules all go, or `all`. None if it is none of those."""
    if named := [rule for rule in rules if _bare(text) in _names_of(rule)]:
        return named
    if text == "all":
        return rules
    # A true rule may have been found in another form, or follow from those that were found.
    meant = parse_rule(text, columns, {})
    if meant and has_fitting_columns(meant):
        alike = [rule for rule in rules if set(rule.columns) == set(meant.columns)]
        if any(str(rule) == str(meant) for rule in alike) or not meant.exceptions(real).any():
            return [rule for rule in alike if type(rule) is type(meant)] or alike
    return None


def _outline(rule: Rule) -> tuple[object, ...]:
    """Its kind and columns. Two rules that share these say the same, or contradict each other."""
    if isinstance(rule, Formula):
        return Formula, frozenset(rule.columns)
    return type(rule), *(each.name for each in rule.columns)


def _names_of(rule: Rule) -> set[str]:
    columns = (column_missing_in(each) or each.name for each in rule.variables)
    return set(map(_bare, (str(rule), *columns)))


def _bare(text: str) -> str:
    return "".join(text.split())
