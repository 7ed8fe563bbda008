"""The part of the benchmark of related tables that runs in the peers' environments.

related_peers.py sdv|relsynth FOLDER OUT MAIN    fits, and writes as many rows of the table MAIN
"""

import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd


def draw(method: str, folder: Path, main: str) -> Mapping[str, pd.DataFrame]:
    """Each peer finds the keys and the columns' kinds itself, and has its default settings."""
    if method == "relsynth":
        import relsynth

        return relsynth.fit(relsynth.introspect(f"csv:{folder}"), seed=0).sample()
    from sdv.metadata import Metadata
    from sdv.multi_table import HMASynthesizer

    tables = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))}
    synthesizer = HMASynthesizer(Metadata.detect_from_dataframes(tables), verbose=False)
    synthesizer.fit(tables)
    return synthesizer.sample(len(tables[main]), main)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    method, real, out, main = sys.argv[1:]
    Path(out).mkdir(exist_ok=True)
    for name, table in draw(method, Path(real), main).items():
        table.to_csv(Path(out) / f"{name}.csv", index=False)
