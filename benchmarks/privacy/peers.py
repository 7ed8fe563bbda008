"""AIM and MST on given bins. AIM takes an hour or more for each case.

python -m venv runs/dpmm && runs/dpmm/bin/pip install dpmm==0.1.9
python -m benchmarks.privacy.peers runs/dpmm/bin/python
"""

from itertools import product
from pathlib import Path

import cyclopts
import pandas as pd

from benchmarks import records
from benchmarks.commands import timed
from benchmarks.privacy.cases import COMPARED, COMPARED_AT, DELTA
from benchmarks.privacy.judge import Binned

WORK = Path("runs/privacy")
_SCRIPT = Path(__file__).with_name("dpmm_peer.py")


def main(
    python: Path,
    *,
    methods: tuple[str, ...] = ("mst", "aim"),
    data: tuple[str, ...] = COMPARED,
    epsilons: tuple[float, ...] = COMPARED_AT,
) -> None:
    """Measure what has no record yet, with the Python of the environment that has dpmm."""
    WORK.mkdir(parents=True, exist_ok=True)
    for method, name, epsilon in product(methods, data, epsilons):
        if records.exists(f"privacy/{(label := f'{method}.{name}.{epsilon:g}')}"):
            continue
        table, real, out = Binned.of(name), WORK / f"{label}.real.csv", WORK / f"{label}.csv"
        pd.DataFrame(table.codes(table.train), columns=list(table.train)).to_csv(real, index=False)
        cost = timed((python, _SCRIPT, method, epsilon, DELTA, real, out))
        record = {"method": method, "data": name, "epsilon": epsilon, **cost}
        records.write(f"privacy/{label}", record | table.errors(pd.read_csv(out).to_numpy()))
        print(label, records.read(f"privacy/{label}"), flush=True)


if __name__ == "__main__":
    app = cyclopts.App(default_parameter=cyclopts.Parameter(consume_multiple=True))
    app.default(main)
    app()
