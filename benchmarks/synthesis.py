"""Synthetic rows from `cmjax train` and `cmjax sample`, beside ARF and SDV.

pip install xgboost
python -m venv peers && peers/bin/pip install arfpy sdv
python -m benchmarks.synthesis --peers peers/bin/python
"""

import json
import os
import subprocess
from itertools import product
from pathlib import Path

import cyclopts
import pandas as pd

from benchmarks import records
from benchmarks.commands import CMJAX, timed
from benchmarks.judge import judge, utility

# Each table, and the column that a classifier predicts.
TARGETS = {
    "adult": "income",
    "shoppers": "Revenue",
    "magic": "class",
    "beijing": "pm2.5",
    "default": "has_default",
}
OTHER_TABLES = ("penguins", "nmes1988", "wa_churn", "lending_club")  # Never used for tuning.
PEERS = ("arf", "copula", "tvae")
WORK = Path("runs/synthesis")
_PEER_SCRIPT = Path(__file__).with_name("synthesis_peers.py")


def main(
    *,
    peers: Path | None = None,
    methods: tuple[str, ...] = ("cmjax", *PEERS),
    data: tuple[str, ...] = (*TARGETS, *OTHER_TABLES),
    seeds: tuple[int, ...] = (0, 1, 2),
) -> None:
    """Measure what has no record yet. Peers, and the other tables, get the first seed only.

    Parameters
    ----------
    peers
        The Python of their environment. Without it, only cmjax runs, and SDMetrics is left out.
    """
    for name, method, seed in product(data, methods, seeds):
        is_due = seed == seeds[0] or (method == "cmjax" and name in TARGETS)
        if is_due and (method == "cmjax" or (peers and name in TARGETS)):
            label, made = f"synthesis/{method}.{name}.{seed}", WORK / f"{method}.{name}.{seed}.csv"
            if not records.exists(label):
                records.write(label, measure(method, name, seed, made, peers))
            record = records.read(label)
            if peers and name in TARGETS and "shape_error" not in record and made.exists():
                command = [peers, _PEER_SCRIPT, "errors", splits(name)[0], made]
                record |= json.loads(subprocess.check_output(command))
                records.write(label, record)
            print(label, record, flush=True)


def splits(name: str) -> list[Path]:
    """Tables without splits of their own give a fifth of their complete rows for testing."""
    root = Path(os.environ["CMJAX_DATA_DIR"])
    WORK.mkdir(parents=True, exist_ok=True)
    if name in TARGETS:
        return [root / "synthesis" / f"{name}.{split}.csv.gz" for split in ("train", "test")]
    table = pd.read_csv(root / "tables" / f"{name}.csv").dropna().sample(frac=1, random_state=0)
    paths, cut = [WORK / f"{name}.{split}.csv" for split in ("train", "test")], len(table) // 5
    table[cut:].to_csv(paths[0], index=False)
    table[:cut].to_csv(paths[1], index=False)
    return paths


def measure(method: str, name: str, seed: int, made: Path, peers: Path | None) -> records.Record:
    paths, run = splits(name), made.with_suffix(".run")
    train, test = map(pd.read_csv, paths)
    common = "--seed", seed, "--overwrite"
    if method == "cmjax":
        cost = timed(
            (*CMJAX, "train", paths[0], "--out", run, *common),
            (*CMJAX, "sample", run, "--rows", len(train), "--out", made, *common),
        )
    else:
        cost = timed((peers, _PEER_SCRIPT, method, paths[0], made))
    drawn = pd.read_csv(made)
    record = {"method": method, "data": name, "seed": seed, "shape": train.shape, **cost}
    record |= judge(train, test, drawn)
    if target := TARGETS.get(name):
        record |= {
            "auc": utility(train, test, drawn, target),
            "real_auc": utility(train, test, train, target),
        }
    return record


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
