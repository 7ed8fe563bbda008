"""What a first-time user waits for: whole commands with nothing compiled. Run nothing else."""

import tempfile
from itertools import product
from pathlib import Path

import cyclopts

from benchmarks import records
from benchmarks.commands import CMJAX, timed
from benchmarks.gap_patterns import remove_cells
from benchmarks.imputation import load_table
from benchmarks.records import Record

COMMANDS = ("impute", "outliers", "synthesize")


def main(*, earlier: Path | None = None, rounds: int = 3) -> None:
    """Measure and record every case.

    Parameters
    ----------
    earlier
        A checkout of another version, which is timed right after each run and only printed.
    rounds
        How often each case is run. The run with the median time counts.
    """
    credit = load_table("credit").sample(5000, replace=True, random_state=0)
    tables = {
        "penguins": load_table("penguins"),
        "credit": remove_cells(credit, "mcar", 0.2, 0),
        "adult": load_table("adult", most_rows=10**6),
    }
    cases = []
    for (name, table), command in product(tables.items(), COMMANDS):
        if command == "impute" and table.notna().all(axis=None):
            table = remove_cells(table, "mcar", 0.1, 0)
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(source := Path(folder, "in.csv"), index=False)
            words = *CMJAX, command, source, "--out", Path(folder, "out.csv"), "--overwrite"
            runs, earlier_runs = [], []
            for _ in range(rounds):
                runs.append(timed(words))
                if earlier:
                    earlier_runs.append(timed(("env", "-C", earlier, *words)))
        cases.append({"data": name, "shape": table.shape, "command": command} | _median(runs))
        print(cases[-1], *(["earlier:", _median(earlier_runs)] if earlier else []), flush=True)
    records.write("first-wait", {"cases": cases})


def _median(runs: list[Record]) -> Record:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


if __name__ == "__main__":
    cyclopts.run(main)
