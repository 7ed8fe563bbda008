"""The rows that drawing had to drop, and why."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from cmjax.tables.rules.kinds import Relation
from cmjax.tables.synthesis.related.rules.aggregates import Aggregate

Cause = Relation | Aggregate | str  # A rule, or the words that follow "as".

_NOTABLE, _TOO_COSTLY, _MOST = 0.05, 0.13, 0.5  # Shares of a table's rows.
_FEWEST_JUDGED = 10  # A smaller table may lose most of its rows to chance.


class Losses:
    def __init__(self) -> None:
        self.causes = defaultdict[str, Counter[Cause]](Counter)

    def add(self, table: str, cause: Cause, rows: int) -> None:
        self.causes[table][cause] += int(rows)

    def costly(self, sizes: Mapping[str, int]) -> Iterator[tuple[str, Cause]]:
        """Each cause that has taken many of a table's rows. `sizes` has those that are left."""
        for table, causes in self.causes.items():
            most = _TOO_COSTLY * (sizes[table] + causes.total())
            yield from ((table, cause) for cause, rows in causes.most_common() if rows > most)

    def warnings(self, sizes: Mapping[str, int]) -> Iterator[str]:
        return self._over(_NOTABLE, sizes)

    def of_most_rows(self, sizes: Mapping[str, int]) -> Iterator[str]:
        judged = (t for t in sizes if sizes[t] + self.causes[t].total() >= _FEWEST_JUDGED)
        return self._over(_MOST, {table: sizes[table] for table in judged})

    def _over(self, share: float, sizes: Mapping[str, int]) -> Iterator[str]:
        for table, size in sizes.items():
            causes = self.causes[table]
            if (lost := causes.total() / max(size + causes.total(), 1)) > share:
                cause = causes.most_common(1)[0][0]
                why = cause if isinstance(cause, str) else f"they could not keep the rule {cause}"
                yield f"{lost:.0%} of the rows of {table} were dropped, as {why}."
