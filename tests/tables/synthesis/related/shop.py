"""A made-up shop with a public list, a history, second parents, null keys and an orphan."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd

SCHEMA = """
CREATE TABLE regions (code TEXT PRIMARY KEY, rate REAL);
CREATE TABLE customers (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, email TEXT UNIQUE, photo BLOB NOT NULL,
    region TEXT REFERENCES regions, joined TEXT, tier TEXT
);
CREATE TABLE products (sku TEXT PRIMARY KEY, price REAL, range TEXT);
CREATE TABLE orders (
    order_id INTEGER PRIMARY KEY, customer_id INTEGER REFERENCES Customers (ID),
    visit INTEGER, day TEXT, total REAL CHECK (total > 0), doubled REAL AS (2 * total),
    UNIQUE (customer_id, visit)
);
CREATE TABLE items (
    order_id INTEGER NOT NULL REFERENCES orders, sku TEXT NOT NULL REFERENCES products,
    PRIMARY KEY (order_id, sku)
);
CREATE TABLE log (note TEXT);
CREATE INDEX by_day ON orders (day);
CREATE VIEW large AS SELECT * FROM orders WHERE total > 100;
CREATE TRIGGER noted AFTER INSERT ON orders BEGIN INSERT INTO log VALUES ('new'); END;
PRAGMA user_version = 7;
"""
KEYS = {
    "customers.region=regions.code",
    "orders.customer_id=customers.id",
    "items.order_id=orders.order_id",
    "items.sku=products.sku",
}


def frames(size=400, seed=0):
    random = np.random.default_rng(seed)

    def words(count):
        return ["".join(random.choice(list("bcdfghjklmnpqrstvwxz"), 9)) for _ in range(count)]

    def days(numbers):
        return (np.datetime64("2020-01-01") + numbers).astype(str)

    ids, joined = 70_001 + 13 * np.arange(size), random.integers(900, size=size)
    is_gold = random.random(size) < 0.4
    customers = {
        "id": ids,
        "name": [f"{a} {b}".title() for a, b in zip(words(size), words(size), strict=True)],
        "email": [f"{word}@mail.org" for word in words(size)],
        "region": random.choice(["N", "S", "W"], size),
        "joined": days(joined),
        "tier": np.where(is_gold, "gold", "basic"),
    }
    counts = random.integers(1, 4 + 3 * is_gold) * (random.random(size) > 0.25)
    owner = np.arange(size).repeat(counts)
    waits = pd.Series(random.integers(1, 40, len(owner))).groupby(owner)
    orders = pd.DataFrame(
        {
            "customer_id": pd.array(ids[owner], "Int64"),
            "visit": waits.cumcount() + 1,
            "day": days(joined[owner] + waits.cumsum().to_numpy()),
            "total": ((20 + 100 * is_gold[owner]) * random.lognormal(0, 0.2, len(owner))).round(2),
        }
    )
    guests = orders[orders.visit == 1].head(len(orders) // 10).assign(customer_id=pd.NA)
    orphan = orders.head(1).assign(customer_id=69_000)
    orders = pd.concat([orders, guests, orphan], ignore_index=True).astype({"customer_id": "Int64"})
    orders.insert(0, "order_id", 5 + np.arange(len(orders)))

    products = pd.DataFrame(
        {
            "sku": [f"P-{n:04}" for n in random.choice(10_000, 120, replace=False)],
            "price": np.sort(random.lognormal(2, 0.7, 120)).round(2),
            "range": np.repeat(["plain", "fine"], 60),
        }
    )
    bought = [
        (order, sku)
        for order, total in zip(orders.order_id, orders.total, strict=True)
        for sku in products.sku[60 * (total > 60) + random.permutation(60)[: random.integers(1, 4)]]
    ]
    return {
        "regions": pd.DataFrame({"code": ["N", "S", "W", "E"], "rate": [0.1, 0.2, 0.15, 0.3]}),
        "customers": pd.DataFrame(customers),
        "products": products,
        "orders": orders,
        "items": pd.DataFrame(bought, columns=["order_id", "sku"]),
    }


def save(path, tables, schema=SCHEMA):
    with closing(sqlite3.connect(path)) as file, file:
        file.executescript(schema)
        for name, frame in tables.items():
            has_photo = name == "customers" and "photo" in schema
            own = frame.assign(photo=frame.name.str.encode("utf-16")) if has_photo else frame
            own.to_sql(name, file, if_exists="append", index=False)
        if "log" in schema:
            file.execute("DELETE FROM log")
    return path


def query(path, sql):
    with closing(sqlite3.connect(path)) as file:
        return pd.read_sql(sql, file)
