"""Generating vectors for rank-1 lattices of any size and dimension."""

from functools import cache

import numpy as np
from jaxtyping import Int

_WORK_PER_DIMENSION = 2**20
_FEWEST_CANDIDATES = 16


@cache
def generating_vector(count: int, dim: int) -> Int[np.ndarray, " dim"]:
    """Build a vector component by component, each minimizing the worst-case error so far.

    The error is that of a weighted Korobov space of smoothness 2. Large lattices try a fixed
    random subset of the candidates, which keeps the search well under a second.
    """
    index = np.arange(count, dtype=np.int64)
    u = index / count
    # One weight for all coordinates, since a decoder favors none of them.
    kernel = 1 + min(0.25, 1 / dim) * 2 * np.pi**2 * (u * u - u + 1 / 6)
    half = np.arange(1, max(count // 2, 1) + 1)
    units = half[np.gcd(half, count) == 1]
    tries = max(_FEWEST_CANDIDATES, _WORK_PER_DIMENSION // count)
    shuffle = np.random.default_rng(0)

    vector, product = [1], kernel
    for _ in range(dim - 1):
        unused = np.setdiff1d(units, vector)
        candidates = shuffle.permutation(unused if len(unused) else units)[:tries]
        errors = np.array([(product * kernel[index * g % count]).sum() for g in candidates])
        # Symmetric candidates tie; rounding noise must not choose between them.
        vector.append(int(candidates[errors <= errors.min() * (1 + 1e-12)].min()))
        product = product * kernel[index * vector[-1] % count]
    return np.array(vector, np.int64)
