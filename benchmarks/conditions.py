"""What 1,000 rows cost as their condition gets rarer, beside a peer that rejects rows.

python -m benchmarks.conditions PYTHON    where PYTHON is that of an environment with SDV
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import jax

import cmjax
from benchmarks import records
from cmjax.tables.answers import describe_conditions, sample_chunks
from cmjax.tables.conditions import as_query, parse_conditions

ROWS, MOST_TRIES = 1000, 200_000
CONDITIONS = [
    ("Income>100", "Age<60", "Assets>=0"),
    ("Income>250", "Age<40", "Assets>=0"),
    ("Income>400", "Age<30", "Assets>5000"),
    ("Income>500", "Age<25", "Assets>20000"),
    ("Income>700", "Age<21", "Assets>50000"),
]


def main(peers_python: str) -> None:
    path = Path(os.environ["CMJAX_DATA_DIR"]) / "tables/credit.csv"
    run = cmjax.train(path)
    circuit, found = cmjax.compile(run), []
    for texts in CONDITIONS:
        asked, seconds = parse_conditions(run.schema, texts), []
        for seed in range(4):  # The first may compile.
            began = time.process_time()
            query = as_query(circuit, run.schema, asked)
            (drawn,) = sample_chunks(circuit, jax.random.key(seed), ROWS, query)
            seconds.append(time.process_time() - began)
        found.append(
            {
                "condition": " and ".join(texts),
                "probability": describe_conditions(circuit, run.schema, asked)["probability"],
                "rows": len(run.schema.decode(drawn).query(" and ".join(texts))),
                "cpu_seconds": min(seconds[1:]),
                "first_cpu_seconds": seconds[0],
            }
        )
    peer = [peers_python, Path(__file__).with_name("conditions_peer.py"), path, ROWS, MOST_TRIES]
    queries = [each["condition"] for each in found]
    printed = subprocess.check_output([*map(str, peer), *queries], text=True)
    for each, theirs in zip(found, json.loads(printed), strict=True):
        each["copula"] = theirs
        print(each)
    records.write("conditions", {"table": path.stem, "conditions": found})


if __name__ == "__main__":
    main(*sys.argv[1:])
