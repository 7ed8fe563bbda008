"""A made-up firm with every kind of key, and rules across its tables."""

import numpy as np
import pandas as pd

SCHEMA = """
CREATE TABLE currencies (code TEXT PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE stores (
    id INTEGER PRIMARY KEY, city TEXT, currency TEXT NOT NULL REFERENCES currencies,
    manager INTEGER NOT NULL UNIQUE REFERENCES staff
);
CREATE TABLE staff (
    id INTEGER PRIMARY KEY, store INTEGER NOT NULL REFERENCES stores,
    boss INTEGER REFERENCES staff, salary INTEGER
);
CREATE TABLE zones (code TEXT, size REAL);
CREATE TABLE customers (
    id INTEGER PRIMARY KEY, phone TEXT, zone TEXT REFERENCES zones (code), created_by INTEGER,
    last_order TEXT, spent REAL
);
CREATE TABLE products (sku TEXT PRIMARY KEY, price REAL);
CREATE TABLE orders (
    id INTEGER PRIMARY KEY, customer INTEGER NOT NULL REFERENCES customers, phone TEXT, day TEXT,
    net REAL, tax REAL, total REAL, paid REAL, state TEXT
);
CREATE TABLE lines (
    "order" INTEGER NOT NULL REFERENCES orders, place INTEGER NOT NULL,
    sku TEXT NOT NULL REFERENCES products, price REAL, quantity INTEGER, discount REAL,
    shipped INTEGER, PRIMARY KEY ("order", place)
);
CREATE TABLE returns (
    "order" INTEGER NOT NULL REFERENCES orders, place INTEGER,
    FOREIGN KEY ("order", place) REFERENCES lines
);
CREATE TABLE reviews (
    id INTEGER PRIMARY KEY, sku TEXT NOT NULL REFERENCES products, parent_id INTEGER
);
CREATE TABLE teams (year INTEGER, name TEXT, PRIMARY KEY (year, name));
CREATE TABLE games (
    year INTEGER NOT NULL, home TEXT NOT NULL, away TEXT NOT NULL, CHECK (home <> away),
    FOREIGN KEY (year, home) REFERENCES teams, FOREIGN KEY (year, away) REFERENCES teams
);
"""


def frames(seed=0):
    random = np.random.default_rng(seed)

    def codes(prefix, count):
        return np.array([f"{prefix}-{n:04}" for n in random.choice(10_000, count, replace=False)])

    # Three stores, each with a manager, 3 seniors and 4 juniors under each of those.
    place = np.tile(np.arange(16), 3)
    first = np.arange(48) - place + 501
    boss = np.where(place < 4, first, first + 1 + place % 3)
    staff = pd.DataFrame(
        {
            "id": first + place,
            "store": np.arange(48) // 16 + 1,
            "boss": pd.Series(boss, dtype="Int64").mask(place == 0),
            "salary": np.where(place < 4, 80_000, 30_000) + random.integers(9000, size=48),
        }
    )
    zones = pd.DataFrame({"code": [*codes("Z", 25).repeat(2), *[None] * 10]})
    zones["size"] = random.random(60).round(2)
    products = pd.DataFrame({"sku": codes("P", 40), "price": random.uniform(2, 50, 40).round(2)})
    customers = pd.DataFrame(
        {
            "id": 9001 + np.arange(100),
            "phone": [f"+1 555 {n}" for n in random.integers(10**6, 10**7, 100)],
            "zone": random.choice(zones.code.dropna(), 100),
            "created_by": random.choice(staff.id, 100),
        }
    )

    buyer = np.arange(100).repeat(random.integers(5, size=100))
    days = np.datetime64("2021-01-01") + random.integers(700, size=len(buyer))
    orders = pd.DataFrame({"id": 1 + np.arange(len(buyer)), "customer": customers.id[buyer].values})
    orders = orders.assign(phone=customers.phone[buyer].values, day=days.astype(str))
    order = orders.id.repeat(random.integers(1, 5, len(orders))).to_numpy()
    product = random.integers(40, size=len(order))
    lines = pd.DataFrame(
        {
            "order": order,
            "place": pd.Series(order).groupby(order).cumcount() + 1,
            "sku": products.sku[product].values,
            "price": products.price[product].values,
            "quantity": random.integers(1, 20, len(order)),
            "discount": random.choice([0, 0.1, 0.25], len(order)),
            "shipped": (random.random(len(order)) < 0.75).astype(int),
        }
    )
    amounts = lines.price * lines.quantity * (1 - lines.discount)
    orders["net"] = amounts.groupby(order).sum().round(2).values
    orders["tax"] = (0.2 * orders.net).round(2)
    orders["total"] = (orders.net + orders.tax).round(2)
    orders["paid"] = (orders.total * random.uniform(0, 2, len(orders)).clip(max=1)).round(2)
    orders["state"] = np.where(lines.shipped.groupby(order).all(), "closed", "open")
    customers["last_order"] = customers.id.map(orders.groupby("customer").day.max())
    customers["spent"] = customers.id.map(orders.groupby("customer").total.sum()).fillna(0).round(2)

    returns = lines[["order", "place"]].sample(80, random_state=seed).astype("Int64")
    returns.loc[random.random(80) < 0.2, "place"] = pd.NA
    ids, is_reply = 1 + np.arange(160), np.tile([False, True, True, True], 40)
    above = pd.Series(ids - random.integers(1, 1 + (ids - 1) % 4 + ~is_reply), dtype="Int64")
    reviews = {"id": ids, "sku": products.sku.repeat(4).values, "parent_id": above.where(is_reply)}
    names, year = codes("T", 10), random.integers(2001, 2007, 150)
    pairs = np.array([random.choice(names, 2, replace=False) for _ in year])
    return {
        "currencies": pd.DataFrame({"code": ["QZX"], "name": ["Zlotnik of Quux"]}),
        "stores": pd.DataFrame(
            {
                "id": [1, 2, 3],
                "city": ["Ulm", "Graz", "Bern"],
                "currency": "QZX",
                "manager": first[::16],
            }
        ),
        "staff": staff,
        "zones": zones,
        "customers": customers,
        "products": products,
        "orders": orders,
        "lines": lines,
        "returns": returns,
        "reviews": pd.DataFrame(reviews),
        "teams": pd.DataFrame(
            {"year": np.arange(2001, 2007).repeat(10), "name": np.tile(names, 6)}
        ),
        "games": pd.DataFrame({"year": year, "home": pairs[:, 0], "away": pairs[:, 1]}),
    }
