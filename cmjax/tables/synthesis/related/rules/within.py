"""The rules of a single table, among a row's cells and those of its ancestors."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from cmjax.tables.rules import choosing
from cmjax.tables.rules.discovery import find_rules
from cmjax.tables.rules.kinds import LookUp, Rule
from cmjax.tables.rules.parsing import parse_rule
from cmjax.tables.synthesis.gate.admission import Admitted
from cmjax.tables.synthesis.gate.constraints.declared import Check
from cmjax.tables.synthesis.plan import Plan, required
from cmjax.tables.synthesis.related.inheritance import Inheritance
from cmjax.tables.synthesis.related.rules.edits import Edits, as_local
from cmjax.tables.variables import Variable


class Within:
    """A rule within one parent's columns is that parent's own, and none of these."""

    def __init__(
        self, admitted: Admitted, parents: Sequence[Inheritance], plans: Mapping[str, Plan]
    ) -> None:
        self.admitted, self.parents = admitted, parents
        self.columns = [*admitted.columns, *(v for each in parents for v in each.variables)]
        self.gaps, self.pooled = list(admitted.gaps.values()), admitted.pooled
        self.real = {each.name: each.real for each in (*self.columns, *self.gaps)}
        for each in parents:
            pooled = plans[each.link.parent].admitted.pooled
            self.pooled |= {v.name: pooled[n] for n, v in each.columns.items() if n in pooled}

    def found(self, ignored: Collection[Variable]) -> list[Rule]:
        searched = [each for each in self.columns if each not in ignored]
        rules = find_rules(searched, self.gaps, self.real, self.pooled) if searched else []
        return [rule for rule in rules if self._is_own(rule) and self._is_within_reach(rule)]

    def checked(self, checks: Sequence[Check], found: Sequence[Rule]) -> list[Rule]:
        """The comparisons that the `checks` state, as they were found if they were."""
        own = self.admitted.columns
        rules = (parse_rule(text, own, self.pooled) for text in _comparisons(checks))
        return [
            next((each for each in found if {*each.columns} == {*rule.columns}), rule)
            for rule in rules
            if rule and choosing.has_fitting_columns(rule) and not rule.exceptions(self.real).any()
        ]

    def chosen(self, name: str, found: Sequence[Rule], edits: Edits) -> list[Rule]:
        """Those that were `found`, less and more as the user says."""
        table, columns, real = self.admitted.table, self.columns, self.real
        require = partial(
            required, columns=columns, real=real, pooled=self.pooled, source=table.source
        )
        own = {t: jobs for t, jobs in table.metadata.rules.items() if not edits.is_across(name, t)}
        table = replace(table, metadata=replace(table.metadata, rules=own))
        listed = choosing.as_listed(found, table, "synthesize", columns, real, require)
        # A copy that is turned off must not come back as a look-up.
        copies = (each for each in edits.dropped_copies if each.column.table == name)
        unwanted = [{each.column.name, each.source_name} for each in copies]
        listed = [rule for rule in listed if {v.name for v in rule.columns} not in unwanted]
        added, dropped = [], []
        for text in edits.added:
            if self._is_own(parse_rule(as_local(name, text), columns, self.pooled)):
                added.append(require(as_local(name, text)))
                edits.used.add(text)
        for text in edits.dropped:
            if choosing.named_by(as_local(name, text), listed, columns, real) is not None:
                dropped.append(as_local(name, text))
                edits.used.add(text)
        edits.insisted.update(added, (rule for rule in listed if rule not in found))
        return choosing.chosen(listed, added, dropped, columns, real)

    def _is_own(self, rule: Rule | None) -> bool:
        return rule is not None and not any({*rule.columns} <= {*e.variables} for e in self.parents)

    def _is_within_reach(self, rule: Rule) -> bool:
        """No draw of a child can bring about a number of an ancestor's."""
        own = {*self.admitted.columns, *self.gaps}
        if isinstance(rule, LookUp) and rule.value not in own and not rule.value.column.states:
            return False
        # Many numbers of rows are in order by chance.
        return not (own.isdisjoint(rule.variables) and any(v.counts_rows for v in rule.variables))


def _comparisons(checks: Sequence[Check]) -> Iterator[str]:
    """The parts between AND and OR, without quotes around names or brackets around the whole."""
    for each in (each for each in checks if len(each.columns) > 1):
        bare = re.sub(r'["`\[\]]', "", each.expression)
        bare = re.sub(r"(?i)\b(?:date|datetime|julianday)\(([^(),]+)\)", r"\1", bare)
        for part in map(str.strip, re.split(r"(?i)\b(?:and|or)\b", bare)):
            yield from dict.fromkeys([part, part.strip("() ")])
