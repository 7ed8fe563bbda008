"""The time and memory of `cmjax synthesize --epsilon 1`, with nothing compiled.

python -m benchmarks.privacy.cost
"""

import tempfile
from pathlib import Path

from benchmarks import records
from benchmarks.commands import CMJAX, timed
from benchmarks.privacy.judge import file_of
from benchmarks.table_growth import cost_of, made_up_table

PRIVATE = "--epsilon", 1


def of_adult() -> records.Record:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.csv")
        return timed((*CMJAX, "synthesize", file_of("adult"), "--out", out, *PRIVATE))


def of_a_large_table() -> records.Record:
    return cost_of("synthesize", made_up_table(1_000_000, 100, gaps=0), *PRIVATE)


if __name__ == "__main__":
    for name, measure in {"adult": of_adult, "1000000x100": of_a_large_table}.items():
        if not records.exists(label := f"privacy/cost.{name}"):
            records.write(label, measure())
        print(label, records.read(label), flush=True)
