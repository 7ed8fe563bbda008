"""What a first-time user waits for: whole commands with nothing compiled. Run nothing else."""

import tempfile
from pathlib import Path

import cyclopts

from benchmarks import records
from benchmarks.commands import CMJAX, timed
from benchmarks.gap_patterns import remove_cells
from benchmarks.imputation import load_table


def main(*, earlier: Path | None = None) -> None:
    """Measure and record every case.

    Parameters
    ----------
    earlier
        A checkout of version 0.1.0, whose `impute` is then timed too.
    """
    credit = load_table("credit").sample(5000, replace=True, random_state=0)
    tables = {"penguins": load_table("penguins"), "credit": remove_cells(credit, "mcar", 0.2, 0)}
    versions = {"now": CMJAX} | ({"earlier": ("env", "-C", earlier, *CMJAX)} if earlier else {})
    cases = []
    for name, table in tables.items():
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(source := Path(folder, "in.csv"), index=False)
            for command, version in [("outliers", "now"), *(("impute", v) for v in versions)]:
                words = command, source, "--out", Path(folder, "out.csv"), "--overwrite"
                case = {"data": name, "shape": table.shape, "command": command, "version": version}
                cases.append(case | timed((*versions[version], *words)))
                print(cases[-1], flush=True)
    records.write("first-wait", {"cases": cases})


if __name__ == "__main__":
    cyclopts.run(main)
