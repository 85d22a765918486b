"""Stands for the shops' own system: `python -m replenishment.till` writes made-up sales and stock."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

MEAN_SALES = {
    "north": {"coffee": 12, "pasta": 40, "tea": 6},
    "south": {"coffee": 20, "pasta": 25, "tea": 3},
}


def connect() -> closing[sqlite3.Connection]:
    """The database at SALES_DB, or else `sales.db` in the project's folder."""
    return closing(sqlite3.connect(os.environ.get("SALES_DB", Path(__file__).parents[1] / "sales.db")))


def query(sql: str, shop: str) -> pd.DataFrame:
    with connect() as database:
        return pd.read_sql(sql, database, params=[shop])


def fill() -> None:
    """Twelve weeks of daily sales, and two days' worth of each item in stock."""
    rng = np.random.default_rng(7)
    sales, stock = [], []
    for shop, means in MEAN_SALES.items():
        for item, mean in means.items():
            stock.append({"shop": shop, "item": item, "units": 2 * mean})
            for day in pd.date_range("2026-01-05", periods=84):
                sales.append({"shop": shop, "item": item, "day": f"{day:%F}", "units": rng.poisson(mean)})
    with connect() as database:
        pd.DataFrame(sales).to_sql("sales", database, if_exists="replace", index=False)
        pd.DataFrame(stock).to_sql("stock", database, if_exists="replace", index=False)


if __name__ == "__main__":
    fill()
