"""The rules that a user adds, or turns off."""

import re
from collections.abc import Mapping, Sequence

from cmjax.data import Table
from cmjax.data.notices import counted, listing
from cmjax.errors import CmjaxError
from cmjax.rarity import COMMON
from cmjax.tables.rules.kinds import LookUp, Ordering, Rule, Sum, column_missing_in
from cmjax.tables.variables import NamedColumns, Variable


def without(rules: Sequence[Rule], texts: Sequence[str], columns: Sequence[Variable]) -> list[Rule]:
    """Each text is a rule, a column whose rules all go, or `all`."""
    dropped: set[Rule] = set()
    for text in texts:
        spellings = {_bare(text), _bare(str(_parse(text, columns, {})))}
        named = {rule for rule in rules if spellings & _names_of(rule)}
        if not named and text != "all":
            raise CmjaxError(
                f"--drop-rule {text!r} names no rule that was found. "
                f"Give all, a column, or one of: {'; '.join(map(str, rules)) or 'none'}."
            )
        dropped |= named or set(rules)
    return [rule for rule in rules if rule not in dropped]


def required(
    text: str,
    columns: Sequence[Variable],
    real: NamedColumns,
    pooled: Mapping[str, float],
    table: Table,
) -> Rule:
    """A rule of the user's. A few real rows may break it, but not most."""
    rule = parsed(text, columns, pooled)
    broken = rule.exceptions(real)
    if 2 * broken.sum() > rule.applies(real).sum():
        raise CmjaxError(
            f"The rule {text!r} is broken in {counted(int(broken.sum()), 'row')} of "
            f"{table.source}, which is most of them. Correct it, or leave it out."
        )
    return rule


def parsed(text: str, columns: Sequence[Variable], pooled: Mapping[str, float]) -> Rule:
    """A rule of the user's, whether or not any row keeps it."""
    rule = _parse(text, columns, pooled)
    if rule is None:
        raise CmjaxError(
            f"--add-rule takes 'A < B', 'A <= B', 'C = A + B' or 'KEY -> VALUE' for different "
            f"columns among {listing(each.name for each in columns)}, not {text!r}."
        )
    measures = {each.measures for each in rule.variables[:2]}
    if not isinstance(rule, LookUp) and (
        not all(each.measures for each in rule.variables)
        or (isinstance(rule, Ordering) and len(measures) > 1)
    ):
        raise CmjaxError(f"The rule {text!r} needs columns of numbers, or of dates. Leave it out.")
    if isinstance(rule, LookUp) and not len(rule.key.showable):
        raise CmjaxError(
            f"The rule {text!r} would show values of {rule.key.name!r} that fewer than {COMMON} "
            f"{rule.key.entities.noun} share. Leave it out, or pass --keep-rare and name the "
            "column under --categorical."
        )
    return rule


def _parse(text: str, columns: Sequence[Variable], pooled: Mapping[str, float]) -> Rule | None:
    by_name = {each.name: each for each in columns}
    name = "|".join(map(re.escape, sorted(by_name, key=len, reverse=True)))
    found = re.fullmatch(rf"\s*({name})\s*(->|<=|>=|<|>|=)((?:\s*(?:{name})\s*(?:\+|$))+)", text)
    if not found:
        return None
    first, sign = by_name[found[1]], found[2]
    rest = [by_name[each] for each in re.findall(rf"\s*({name})\s*(?:\+|$)", found[3])]
    if len({first, *rest}) <= len(rest) or (sign != "=" and len(rest) > 1):
        return None
    if sign == "=":
        return Sum(first, tuple(sorted(rest, key=columns.index)))
    if sign == "->":
        return LookUp(first, rest[0], pooled.get(first.name, float("nan")))
    low, high = (first, rest[0]) if "<" in sign else (rest[0], first)
    return Ordering(low, high, strict="=" not in sign)


def _names_of(rule: Rule) -> set[str]:
    columns = (column_missing_in(each) or each.name for each in rule.variables)
    return set(map(_bare, (str(rule), *columns)))


def _bare(text: str) -> str:
    return "".join(text.split())
