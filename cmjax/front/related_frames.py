"""What a `Synthesizer` keeps of a dictionary of frames."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from cmjax.data import ReadOptions, Table, table_from
from cmjax.data.database import Database
from cmjax.data.frames import library_of
from cmjax.data.notices import notify
from cmjax.errors import CmjaxError
from cmjax.front.circuit_estimator import Tabular
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.models import as_learned, if_it_fits
from cmjax.tables.synthesis.related import models, summary, writing
from cmjax.tables.synthesis.related.drawing.tables import (
    draw_affordably,
    draw_related,
    with_conditions,
)
from cmjax.tables.synthesis.related.plan import Request
from cmjax.tables.synthesis.related.planning.planner import make_related_plan

_TRIAL_ROWS = 10_000  # Of the largest table.


class RelatedFrames:
    """It fits them at once. A frame of pandas without rows comes back as it is."""

    def __init__(
        self,
        frames: Mapping[str, Tabular],
        request: Request,
        options: dict[str, Any],
        components: int | None,
    ) -> None:
        for name, frame in frames.items():
            if not isinstance(name, str) or not (
                isinstance(frame, pd.DataFrame) or library_of(frame)
            ):
                raise CmjaxError(
                    f"Related tables are a dictionary of frames by their names, but {name!r} has "
                    f"a {type(frame).__name__}. For one table, give a DataFrame."
                )
        self.libraries = {name: library_of(frame) for name, frame in frames.items()}
        self.empty = {n: f.copy() for n, f in frames.items() if not self.libraries[n] and f.empty}
        tables = {
            name: table_from(frame if self.libraries[name] else frame.copy(), f"the table {name}")
            for name, frame in frames.items()
            if name not in self.empty
        }
        self.plan = make_related_plan(
            Database(tables, "the tables"), request.metadata.reading(options["reading"]), request
        )
        for line in summary.unasked(self.plan):
            notify(line)
        self.models = models.compiled(models.train(self.plan, options), components, options["seed"])
        if any(each.rules or each.aggregates for each in self.plan.tables.values()):
            # A trial settles which rules are kept, so that all that are listed hold in any sample.
            scale = min(1, _TRIAL_ROWS / max(map(len, tables.values())))
            free = with_conditions(self.plan, [])[1]
            self.plan = draw_affordably(self.plan, self.models, scale, free, options["seed"]).plan

    def plan_again(self, reading: ReadOptions) -> None:
        """For the models that an earlier release fitted."""
        known = {name: own.first.schema for name, own in self.models.items()}
        request = replace(self.plan.request, known=known, as_in_format_3=True)
        self.plan = make_related_plan(self.plan.database, reading, request)
        tables = dict(self.plan.tables)
        for name, own in self.models.items():
            tables[name] = replace(tables[name], plan=as_learned(tables[name].plan, own.later))
            self.models[name] = own._replace(later=if_it_fits(own.later, tables[name].plan))
        self.plan = replace(self.plan, tables=tables)

    @property
    def plan_text(self) -> str:
        return "\n".join(summary.in_full(self.plan))

    @property
    def keys(self) -> list[str]:
        return list(map(str, self.plan.all_links))

    @property
    def rules(self) -> list[str]:
        return [
            f"{name}: {rule}" for name, own in self.plan.plans.items() for rule in own.rule_texts
        ]

    @property
    def placeholders(self) -> list[str]:
        releases = ((name, own.release) for name, own in self.plan.plans.items())
        return [f"{name}.{each}" for name, own in releases for each in own.names(Fate.REPLACED)]

    def sample(self, scale: float, given: Sequence[str], seed: int) -> dict[str, Tabular]:
        plan, asked = with_conditions(self.plan.revealing(given), given)
        drawn = draw_related(plan, self.models, scale, asked, seed)
        drawn.require_most_rows()
        for warning in drawn.losses.warnings(drawn.sizes):
            notify(warning)
        made = writing.as_database(drawn.plan, drawn.made, seed).tables
        return {
            name: self._frame(name, made[name]) if name in made else self.empty[name].copy()
            for name in self.libraries
        }

    def _frame(self, name: str, table: Table) -> Tabular:
        library = self.libraries[name]
        return library.frame_of(table.as_arrow()) if library else table.frame.copy()
