"""The part of the privacy benchmark that runs in the peers' environment, with dpmm.

dpmm_peer.py aim|mst EPSILON DELTA CODES OUT    fits, and writes as many rows
"""

import sys

import pandas as pd
from dpmm.pipelines import AIMPipeline, MSTPipeline

MODEL_MEGABYTES = 5

if __name__ == "__main__":
    method, epsilon, delta, real, out = sys.argv[1:]
    codes = pd.read_csv(real)
    pipeline = {"aim": AIMPipeline, "mst": MSTPipeline}[method](
        epsilon=float(epsilon),
        delta=float(delta),
        max_model_size=MODEL_MEGABYTES,
        disable_processing=True,
        n_jobs=1,
    )
    pipeline.fit(codes, domain={name: int(codes[name].max()) + 1 for name in codes})
    pipeline.generate(len(codes))[list(codes)].to_csv(out, index=False)
