"""What a first-time user waits for: whole commands with nothing compiled. Run nothing else."""

import tempfile
from pathlib import Path

import cyclopts

from benchmarks import records
from benchmarks.commands import CMJAX, timed
from benchmarks.gap_patterns import remove_cells
from benchmarks.imputation import load_table

COMMANDS = {
    "penguins": ("impute", "outliers", "synthesize"),
    "credit": ("impute", "outliers"),
    "adult": ("synthesize",),
}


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
    for name, table in tables.items():
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(source := Path(folder, "in.csv"), index=False)
            for command in COMMANDS[name]:
                words = *CMJAX, command, source, "--out", Path(folder, "out.csv"), "--overwrite"
                case = {"data": name, "shape": table.shape, "command": command}
                runs = []
                for _ in range(rounds):
                    runs.append(timed(words))
                    print(case, runs[-1], flush=True)
                    if earlier:
                        print("earlier:", timed(("env", "-C", earlier, *words)), flush=True)
                cases.append(case | sorted(runs, key=lambda run: run["seconds"])[rounds // 2])
    records.write("first-wait", {"cases": cases})


if __name__ == "__main__":
    cyclopts.run(main)
