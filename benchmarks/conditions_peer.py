"""Rejection from SDV's Gaussian copula, run by `conditions.py` in the peers' environment.

conditions_peer.py TABLE ROWS MOST_TRIES QUERY...
"""

import json
import sys
import time
import warnings

import pandas as pd
from sdv.metadata import Metadata
from sdv.single_table import GaussianCopulaSynthesizer
from synthesis_peers import column_kinds

BATCH = 5000


def main(table: str, rows: str, most_tries: str, *queries: str) -> None:
    real = pd.read_csv(table)
    metadata = Metadata.load_from_dict({"tables": {"table": {"columns": column_kinds(real)}}})
    synthesizer = GaussianCopulaSynthesizer(metadata)
    synthesizer.fit({"table": real})
    # One stream of rows serves all queries, and each is charged until it has enough.
    found = [{"rows": 0, "tries": 0, "cpu_seconds": 0.0} for _ in queries]
    for _ in range(int(most_tries) // BATCH):
        began = time.process_time()
        drawn = synthesizer.sample(BATCH)["table"]
        seconds = time.process_time() - began
        for query, own in zip(queries, found, strict=True):
            if own["rows"] < int(rows):
                own["rows"] = min(own["rows"] + len(drawn.query(query)), int(rows))
                own["tries"] += BATCH
                own["cpu_seconds"] += seconds
    print(json.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
