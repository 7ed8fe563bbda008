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


def main(*, earlier: Path | None = None) -> None:
    """Measure and record every case.

    Parameters
    ----------
    earlier
        A checkout of another version, which is timed right after each case and only printed.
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
                cases.append(case | timed(words))
                print(cases[-1], flush=True)
                if earlier:
                    print("earlier:", timed(("env", "-C", earlier, *words)), flush=True)
    records.write("first-wait", {"cases": cases})


if __name__ == "__main__":
    cyclopts.run(main)
