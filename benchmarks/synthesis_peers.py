"""The part of the synthesis benchmark that runs in the peers' environments.

synthesis_peers.py mostlyai|arf|copula|tvae TRAIN OUT    fits, and writes as many rows
"""

import sys
import warnings

import numpy as np
import pandas as pd


def column_kinds(train: pd.DataFrame) -> dict[str, dict[str, str]]:
    numbers = train.select_dtypes("number").nunique() > 12
    return {name: {"sdtype": "numerical" if numbers.get(name) else "categorical"} for name in train}


def draw(method: str, train: pd.DataFrame) -> pd.DataFrame:
    """Each peer has its default settings."""
    np.random.seed(0)
    kinds = column_kinds(train)
    if method == "mostlyai":
        from mostlyai.engine import TabularARGN

        return TabularARGN(random_state=0, verbose=0).fit(train).sample(n_samples=len(train))
    if method == "arf":
        np.in1d = np.isin  # arfpy 0.1.1 uses a name that NumPy has dropped.
        from arfpy.arf import arf

        labels = {name: "category" for name in train if kinds[name]["sdtype"] == "categorical"}
        forest = arf(train.astype(labels), verbose=False)
        forest.forde()
        # It leaves whole numbers unrounded, which any judge would see.
        whole = [name for name in train if name not in labels and (train[name] % 1 == 0).all()]
        return forest.forge(len(train)).round(dict.fromkeys(whole, 0))
    from sdv.metadata import Metadata
    from sdv.single_table import GaussianCopulaSynthesizer, TVAESynthesizer

    metadata = Metadata.load_from_dict({"tables": {"table": {"columns": kinds}}})
    synthesizer = {"copula": GaussianCopulaSynthesizer, "tvae": TVAESynthesizer}[method](metadata)
    synthesizer.fit({"table": train})
    return synthesizer.sample(len(train))["table"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    method, real, out = sys.argv[1:]
    draw(method, pd.read_csv(real)).to_csv(out, index=False)
