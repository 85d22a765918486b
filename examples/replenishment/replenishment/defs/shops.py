"""What comes before and after each shop's study: its daily sales, and its purchase orders."""

import dagster as dg
import numpy as np
import pandas as pd

from replenishment import till


def sales_of(shop: str) -> dg.AssetsDefinition:
    @dg.asset(name=f"{shop}_sales", group_name="sales", kinds={"sqlite"})
    def sales() -> pd.DataFrame:
        """A row for each day and item, in the columns of the model's table `demand`."""
        columns = "day AS date, item AS stage, units AS quantity"
        return till.query(f"SELECT {columns} FROM sales WHERE shop = ? ORDER BY day, item", shop)

    return sales


def orders_of(shop: str) -> dg.AssetsDefinition:
    @dg.asset(
        name=f"{shop}_orders",
        ins={"levels": dg.AssetIn([shop, "optimum"])},
        group_name="purchasing",
        automation_condition=dg.AutomationCondition.eager(),
    )
    def orders(levels: pd.DataFrame) -> dg.MaterializeResult[pd.DataFrame]:
        """What to buy of each item, to bring its stock up to the best level."""
        rows = till.query("SELECT item, units AS stock FROM stock WHERE shop = ?", shop)
        paths = "stages." + rows["item"] + ".base_stock_level"
        rows["level"] = paths.map(levels.set_index("path")["new"])
        rows["order"] = np.ceil(rows["level"] - rows["stock"]).clip(lower=0)
        return dg.MaterializeResult(value=rows, metadata={"units": int(rows["order"].sum())})

    return orders


assets = [make(shop) for shop in ("north", "south") for make in (sales_of, orders_of)]
