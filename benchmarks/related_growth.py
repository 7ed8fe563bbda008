"""How the time and memory of `cmjax synthesize` grow with the rows of a child table.

python -m benchmarks.related_growth
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import records
from benchmarks.commands import CMJAX, timed

WORK = Path("runs/related-growth")
# Child rows, and how many of them belong to each of five very active customers.
CASES = ((62_500, 0), (250_000, 0), (1_000_000, 0), (112_500, 10_000))
_ACTIVE_CUSTOMERS = 5  # With fewer, the gate would withhold their number of rows.


def shop(rows: int, longest: int, random: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Made-up customers, with eight dated orders on average."""
    ordinary = rows - _ACTIVE_CUSTOMERS * longest
    people = ordinary // 8
    eagerness, joined = random.gamma(2, size=people), random.integers(1000, size=people)
    counts = random.multinomial(ordinary, eagerness / eagerness.sum())
    counts[:_ACTIVE_CUSTOMERS] += longest
    owner, start = np.arange(people).repeat(counts), np.datetime64("2020-01-01")
    waits = pd.Series(random.poisson(400 / counts[owner])).groupby(owner).cumsum().to_numpy()
    items = 1 + random.poisson(eagerness[owner])
    customers = {
        "customer_id": np.arange(people),
        "joined": start + joined,
        "age": random.normal(35 + 3 * eagerness, 8).round().clip(18).astype(int),
        "tier": np.where(eagerness > 2.5, "gold", "basic"),
    }
    orders = {
        "customer_id": owner,
        "day": start + joined[owner] + waits,
        "items": items,
        "total": (items * random.lognormal(2.5, 0.4, rows)).round(2),
        "channel": random.choice(["web", "shop", "phone"], rows, p=[0.6, 0.3, 0.1]),
    }
    return {"customers": pd.DataFrame(customers), "orders": pd.DataFrame(orders)}


def main() -> None:
    for rows, longest in CASES:
        if records.exists(label := f"related/growth.{rows}.{longest}"):
            continue
        real, out = (WORK / f"{name}-{rows}" for name in ("real", "made"))
        real.mkdir(parents=True, exist_ok=True)
        for name, table in shop(rows, longest, np.random.default_rng(0)).items():
            table.to_csv(real / f"{name}.csv", index=False)
        cost = timed((*CMJAX, "synthesize", real, "--out", out, "--overwrite"))
        sizes = pd.read_csv(out / "orders.csv").customer_id.value_counts()
        made = {"made_rows": int(sizes.sum()), "made_longest": int(sizes.max())}
        records.write(label, {"rows": rows, "longest": longest, **made, **cost})
        print(label, records.read(label), flush=True)


if __name__ == "__main__":
    main()
