import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def meter():
    """Hourly. The load is a daily wave plus an autoregression, and the heat follows the load."""
    random, hours = np.random.default_rng(0), np.arange(24 * 40)
    load = 50 + 10 * np.sin(hours * np.pi / 12) + lfilter([1], [1, -0.9], random.normal(size=960))
    heat = 20 + 0.5 * load + lfilter([1], [1, -0.9], random.normal(0, 0.5, 960))
    time = pd.date_range("2024-03-01", periods=960, freq="h")
    return pd.DataFrame({"time": time, "load": load.round(2), "heat": heat.round(2)})
