"""How the tables name stages: by `stage`, or as a product at a location."""

from collections import Counter, defaultdict
from collections.abc import Collection
from difflib import get_close_matches
from functools import partial

import numpy as np
import pyarrow.compute as pc

from disco_core.scenario import Sheet, Source
from disco_core.tables.spellings import commonest_spellings, respellings

from ..arrays import Array


def rows_named(names: Collection[str], stages: Sheet) -> Array:
    """The row of `stages` that has each name, or alone has it in another case or spacing; -1 for none."""
    rows = {name: row for row, name in enumerate(stages["stage"]) if name}
    unknown = set(names) - rows.keys()
    if unknown:
        rows |= {name: rows[meant] for name, meant in respellings(unknown, rows).items()}
    return np.array([rows.get(name, -1) for name in names], np.int64)


def join_names(sheet: Sheet, column: str) -> bool:
    """Fills the blanks of the column with `product@location`. Returns whether the sheet has those two."""
    has_parts = "product" in sheet and "location" in sheet
    if has_parts and sheet.columns[column].null_count:  # Arrow imports pandas for this.
        joined = pc.binary_join_element_wise(sheet.columns["product"], sheet.columns["location"], "@")
        sheet.columns[column] = pc.coalesce(sheet.columns[column], joined)
    return has_parts


def name_stages(source: Source, sheet: Sheet, column: str = "stage") -> None:
    """As `join_names`, and rejects each row that then has no name."""
    if join_names(sheet, column):
        if sheet.columns[column].null_count:
            for part in ("product", "location"):
                sheet.reject((sheet[column] == "") & (sheet[part] == ""), part, "it needs a value")
    elif column in sheet:
        if sheet.columns[column].null_count:
            sheet.reject(sheet[column] == "", column, "it needs a value")
    elif sheet.is_whole:
        source.problems.append(
            f'{sheet.place}: the column "stage" is missing, and so are "product" and "location".'
        )
        sheet.is_whole = False


def stage_rows(source: Source, sheet: Sheet, stages: Sheet, column: str = "stage") -> Array:
    """The row of `stages` that each row of another table names; -1 if it is rejected for naming none."""
    name_stages(source, sheet, column)
    return np.asarray(sheet.lookup(column, stages, "stage"), np.int64)


def arc_ends(arcs: Sheet, stages: Sheet) -> tuple[Array, Array, Array]:
    """For each arc between two stages: the row of `arcs` that stands for it, and those of its two ends."""
    if "location" not in stages or "product" not in stages:
        supplier, customer = (arcs.lookup(end, stages, "stage") for end in ("supplier", "customer"))
        arcs.reject(arcs["product"] != "", "product", f"{stages.place} has no products by location")
        found = np.array([np.arange(len(arcs)), supplier, customer])
    else:
        found = _by_product(arcs, stages)
    row, supplier, customer = found[:, (found >= 0).all(axis=0)]
    _, firsts, pair = np.unique(supplier * len(stages) + customer, return_index=True, return_inverse=True)
    repeats = firsts[pair] != np.arange(len(row))
    earlier = dict(zip(row[repeats].tolist(), row[firsts[pair]][repeats].tolist(), strict=True))
    arcs.reject(
        row[repeats],
        "customer",
        lambda at: f"{arcs.where(earlier[at]).rpartition(', ')[2]} has the same supplier and customer",
    )
    return row[~repeats], supplier[~repeats], customer[~repeats]


def _no_such_end(names: Array, known: list[str], row: int) -> str:
    hint = "".join(f' Did you mean "{near}"?' for near in get_close_matches(names[row], known, n=1))
    return f"no stage or location has that name.{hint}"


def _unify_parts(arcs: Sheet, stages: Sheet) -> None:
    """Gives each product and each location one spelling, unless two stages differ in nothing else."""
    for part, other in (("product", "location"), ("location", "product")):
        meant = commonest_spellings(Counter(stages[part]))
        pairs = set(zip(stages[part], stages[other], strict=True))
        if len({(meant.get(name, name), rest) for name, rest in pairs}) == len(pairs):
            stages.respell(part, meant)
    arcs.respell("product", respellings(arcs["product"], stages["product"]))
    for end in ("supplier", "customer"):
        arcs.respell(end, respellings(arcs[end], [*stages["location"], *stages["stage"]]))


def _by_product(arcs: Sheet, stages: Sheet) -> Array:
    _unify_parts(arcs, stages)
    held: dict[str, dict[str, int]] = defaultdict(dict)
    for row, (product, location) in enumerate(zip(stages["product"], stages["location"], strict=True)):
        if product and location:
            held[location][product] = row
    names, products = {end: arcs[end] for end in ("supplier", "customer")}, arcs["product"]
    ends = {end: rows_named(own, stages) for end, own in names.items()}
    for end, own in names.items():
        is_unknown = (ends[end] < 0) & np.array([name != "" and name not in held for name in own], bool)
        arcs.reject(is_unknown, end, partial(_no_such_end, own, [*held, *stages["stage"][:10_000]]))

    found, unmatched = [], []
    for row, product in enumerate(products):
        supplier, customer = (rows[row] for rows in ends.values())
        above, below = (held.get(names[end][row], {}) for end in ends)
        if supplier >= 0 and customer >= 0 and not (above and below):
            pairs = [(supplier, customer)]
        elif product:
            pairs = [(above.get(product, supplier), below.get(product, customer))]
        else:
            pairs = [(above[each], stage) for each, stage in below.items() if each in above]
        found += [(row, *pair) for pair in pairs]
        if (not pairs or min(pairs[0]) < 0) and (above or supplier >= 0) and (below or customer >= 0):
            unmatched.append(row)
    why = "the arc stands for none. It needs two stages, or two locations that both hold the product"
    arcs.reject(np.array(unmatched, int), "product", why)
    return np.array(found, np.int64).reshape(-1, 3).T
