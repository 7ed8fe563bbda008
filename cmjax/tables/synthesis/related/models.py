"""The models of related tables. They are saved in one folder, with a folder for each table."""

import json
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cmjax.atomic import replacing
from cmjax.data.notices import notify
from cmjax.errors import CmjaxError
from cmjax.paths import local_path
from cmjax.storage import folder
from cmjax.storage.folder import RELATED_MANIFEST
from cmjax.storage.run import Run
from cmjax.tables.synthesis import models
from cmjax.tables.synthesis.models import Models, Runs
from cmjax.tables.synthesis.related.plan import RelatedPlan, Request
from cmjax.workflow.display import note

_PLAN = 2  # The way in which tables are planned. The first left no mark.


def train(plan: RelatedPlan, options: dict[str, Any]) -> dict[str, Runs]:
    """Fit each table that has more than keys. `options` are those of `cmjax.train`."""
    plans = {name: each for name, each in plan.plans.items() if each.columns}
    out = None if options.get("out") is None else local_path(options["out"])
    folders = {name: f"table-{number}" for number, name in enumerate(plans, 1)}
    if out:
        _start_saving(out, plan.request, folders, options)
    runs = {}
    for name, each in plans.items():
        if options.get("progress"):
            note(f"Fitting a model to {name} ...")
        runs[name] = models.train(
            each, options | {"out": out and out / folders[name]}, quickly=True
        )
    return runs


def compiled(runs: Mapping[str, Runs], points: int | None, seed: int) -> dict[str, Models]:
    return {name: models.compiled(of_table, points, seed) for name, of_table in runs.items()}


class Saved:
    """The models that `train` saved in a folder."""

    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, _manifest(path)
        self.first: dict[str, Run] = {
            name: folder.read(path / subfolder)
            for name, subfolder in self.manifest["tables"].items()
        }

    def completed(self, request: Request) -> Request:
        """The request with the saved keys and schemas. Public tables must be named each time."""
        known = {name: run.schema for name, run in self.first.items()}
        keys, is_earlier = [*self.manifest["keys"], *request.keys], "plan" not in self.manifest
        return replace(request, keys=keys, known=known, as_in_format_3=is_earlier)

    def as_fitted(self, plan: RelatedPlan) -> RelatedPlan:
        """With each table's plan as its model has it."""
        tables = dict(plan.tables)
        for name in tables.keys() & self.manifest["tables"].keys():
            own = models.plan_for(tables[name].plan, self.path / self.manifest["tables"][name])
            tables[name] = replace(tables[name], plan=own)
        return replace(plan, tables=tables)

    def runs(self, plan: RelatedPlan) -> dict[str, Runs]:
        found = {}
        for name, each in ((name, each) for name, each in plan.plans.items() if each.columns):
            if name not in self.first or not self._can_draw(name, plan):
                public = " ".join(f"--public {table}" for table in self.manifest["public"])
                raise CmjaxError(
                    f"{self.path} was not fitted to {name} as it is now. Give the same tables and "
                    f"options{f' ({public})' if public else ''}, or leave out --model."
                )
            subfolder = self.path / self.manifest["tables"][name]
            found[name] = models.with_later_rows(each, self.first[name], subfolder)
        return found

    def _can_draw(self, name: str, whole: RelatedPlan) -> bool:
        """Whether the saved model can draw this table.

        If it was fitted with other inherited columns or rules, it can, with a warning.
        """
        schema, plan = self.first[name].schema, whole.plans[name]
        if not all(each.name in schema.names for each in plan.columns):
            return False
        if not plan.inherited or models.fits(schema, plan.first):
            return True
        if set(self.manifest["public"]) != set(whole.request.public):
            return False
        notify(
            f"The model of {name} was fitted under other rules or columns, so its rows may depend "
            "less on their parents than the real ones do. For that, fit again."
        )
        return True


def _start_saving(
    out: Path, request: Request, folders: Mapping[str, str], options: Mapping[str, Any]
) -> None:
    if (out / RELATED_MANIFEST).is_file():
        if not (options.get("overwrite") or options.get("resume")):
            raise CmjaxError(f"{out} already holds models. Pass --overwrite to replace them.")
        for each in _manifest(out)["tables"].values() if options.get("overwrite") else ():
            shutil.rmtree(out / each, ignore_errors=True)
    elif out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise CmjaxError(
            f"{out} exists and holds no models of related tables, so it is never overwritten. "
            "Choose another --save-model."
        )
    manifest = {
        "format_version": folder.FORMAT_VERSION,
        "plan": _PLAN,
        "tables": folders,
        "keys": list(request.keys),
        "public": list(request.public),
    }
    with replacing(out / RELATED_MANIFEST) as draft:
        draft.write_text(json.dumps(manifest, indent=2), "utf-8")


def _manifest(path: Path) -> dict[str, Any]:
    if not (path / RELATED_MANIFEST).is_file():
        raise CmjaxError(
            f"{path} holds no models of related tables. Give a folder that --save-model made for "
            "these tables, or leave out --model."
        )
    try:
        manifest = json.loads((path / RELATED_MANIFEST).read_text("utf-8"))
        if manifest["format_version"] > folder.FORMAT_VERSION:
            raise CmjaxError(f"{path} was saved by a later release. Upgrade cmjax.")
        if not all(re.fullmatch(r"table-\d+", each) for each in manifest["tables"].values()):
            raise ValueError("it names a strange folder")
        return manifest | {name: manifest[name] for name in ("tables", "keys", "public")}
    except CmjaxError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise CmjaxError(f"{path / RELATED_MANIFEST} is damaged ({error}). Fit again.") from error
