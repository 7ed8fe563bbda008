"""The sections of speed.md."""

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import paper_figures, records
from benchmarks.report.common import NOT_RUN, panels, picture, table
from benchmarks.table_growth import COMMANDS, SHAPES


def _cases(name: str) -> tuple[pd.DataFrame, float]:
    """A record's cases, and the operations per second of the machine's matrix product."""
    record = records.read(name)
    return pd.DataFrame(record["cases"]), record.get("gflops", np.nan) * 1e9


def steps() -> str:
    cases, rate = _cases("speed/step")
    rows, ratios = [], []
    for (name, structure), group in cases.groupby(["data", "structure"], sort=False):
        by = group.set_index("by")
        cells = {
            k: f"{case.ms:.1f} ({case.decoder_weights / 1e3:,.0f})" for k, case in by.iterrows()
        }
        faster = ""
        if "spflow" in cells:
            ratios.append(by.ms.spflow / by.ms.default)
            faster = f"{ratios[-1]:.1f}"
        share = f"{by.flops.paper / by.ms.paper * 1e3 / rate:.0%}"
        peer = cells.get("spflow", NOT_RUN)
        rows.append((name, structure, peer, cells["default"], faster, cells["paper"], share))
    header = "Data", "Structure", "SPFlow", "Default", "Times faster", "Paper preset", "Of the rate"
    return (
        f"{table(header, rows)}\n\nThe default is {gmean(ratios):.1f} times as fast "
        f"as SPFlow on geometric average. The rate was {rate / 1e9:.0f} GFLOP/s."
    )


def race() -> str:
    cases, _ = _cases("speed/race")
    sets, rows = cases.groupby("data", sort=False), []
    with panels("score-against-time", 1, len(sets), "seconds", "test log-likelihood") as grid:
        for axes, (name, runs) in zip(grid, sets, strict=True):
            for (by, components), line in runs.groupby(["by", "components"]):
                axes.plot(line.seconds, line.score, "o-", label=f"{by}, {components:,} components")
            target = paper_figures.CHOW_LIU[name][-1]
            axes.axhline(target, color="gray", linestyle=":", label="the paper's Chow-Liu")
            axes.set(xscale="log", title=name, xlim=(5, 500))
            ours = runs[runs.components == runs.components.max()].iloc[-1]
            peer = runs[runs.by == "spflow"].iloc[-1]
            ends = (f"{end.score:.2f} after {end.seconds:.0f} s" for end in (ours, peer))
            rows.append((name, f"{target:.2f}", *ends))
    header = "Data", "The paper's Chow-Liu", "cmjax, to its end", "SPFlow, stopped early"
    return f"{table(header, rows)}\n\n{picture('score-against-time', 'Score against time')}"


def scoring() -> str:
    cases, rate = _cases("speed/scoring")
    cases["speed"] = cases.rows * cases.components / cases.seconds / 1e6
    rows = []
    for key, group in cases.groupby(["variables", "structure", "kind"], sort=False):
        by = group.set_index("by")
        share = by.flops.cmjax / by.seconds.cmjax / rate
        peer = f"{by.speed.spflow:.2g}" if "spflow" in by.index else NOT_RUN
        rows.append(
            (*key, f"{by.speed.cmjax:.3g}", "" if np.isnan(share) else f"{share:.0%}", peer)
        )
    return table(("Variables", "Structure", "Rows", "cmjax", "Of the rate", "SPFlow"), rows)


def help_seconds() -> str:
    return f"{_cases('speed/help')[0].seconds[0]:.2f}"


def first_wait() -> str:
    cases, _ = _cases("first-wait")
    cases["data"] += [", {:,} x {}".format(*shape) for shape in cases["shape"]]
    seconds = cases.groupby("data", sort=False).seconds.agg(list)
    commands = cases["command"].unique()
    rows = [(name, *each) for name, each in seconds.items()]
    return table(("Seconds", *(f"`{command}`" for command in commands)), rows)


def table_growth() -> str:
    def cell(name: str) -> str:
        if not records.exists(name):
            return "unfinished"
        return "{cpu_seconds:.0f} s, {gigabytes:.1f} GB".format(**records.read(name))

    rows = [(f"`{c}`", *(cell(f"table-growth.{c}.{s}") for s in SHAPES)) for c in COMMANDS]
    return table(("", *("{:,} x {}".format(*map(int, s.split("x"))) for s in SHAPES)), rows)


def with_rows() -> str:
    cases, _ = _cases("scaling/rows")
    cases["cell"] = [f"{c.seconds:.1f} s, {c.gigabytes:.2f} GB" for c in cases.itertuples()]
    cells = cases.groupby("work", sort=False).cell.agg(list)
    header = "Command", *(f"{rows:,} rows" for rows in cases["size"].unique())
    return table(header, ((work, *row) for work, row in cells.items()))


def with_model_size() -> str:
    times = _cases("scaling/model")[0].groupby("work", sort=False).seconds.agg(list)
    rows = [
        (work, f"{1e3 * base:.1f}", *(f"x {larger / base:.1f}" for larger in others))
        for work, (base, *others) in times.items()
    ]
    return table(("Work", "Milliseconds", "Ten times the points", "Ten times the variables"), rows)


def queries() -> str:
    return _listing(records.read("queries")["seconds"], "Rows x components x variables", "Seconds")


def gap_strategies() -> str:
    cases = {
        "deduplicated": "Scores of 32 half digits, 128 components",
        "pruned": "Posteriors of the same",
        "isolated": "Scores of 4,096 rows of beijing with 10% gaps, 2,048 components",
    }
    rows = []
    for name, case in cases.items():
        seconds = records.read(f"gap-strategies.{name}")
        rows.append((f"`{name}`", case, f"{seconds['with']:.2g}", f"{seconds['without']:.2g}"))
    return table(("Shortcut", "Case", "Seconds with it", "Without"), rows)


def memory() -> str:
    return _listing(records.read("memory")["gigabytes"], "Case", "Peak GB")


def _listing(values: dict[str, float], *header: str) -> str:
    return table(header, ((case, f"{value:.3g}") for case, value in values.items()))
