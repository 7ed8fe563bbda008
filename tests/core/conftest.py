import jax
import pytest


@pytest.fixture(autouse=True)
def strict_ranks():
    """Research code often forbids implicit broadcasting, and the core must work there too."""
    with jax.numpy_rank_promotion("raise"):
        yield
