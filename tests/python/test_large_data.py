"""Large arrays that a function uses are stored once, and shared by its workers."""

import numpy as np
import pandas as pd
import pytest

from disco_core import simulate
from disco_core.storage import keys
from disco_core.study.home.home import Home
from disco_pipeline.cli import main

ROWS = 300_000


def large_blobs(home):
    blobs = Home(home).blobs
    return [key for key in blobs.list(keys.code()) if len(blobs.get(key)) > ROWS]


def means(results):
    return {each.metric: each.mean for each in results.estimates}


def test_a_function_that_changes_its_large_data_starts_clean_each_time(tmp_path):
    ones, twin = np.ones(ROWS), np.ones(ROWS)
    tail, columns = ones[-10:], np.asfortranarray(np.arange(2.0 * ROWS).reshape(ROWS, 2))
    table = pd.DataFrame({"n": np.arange(ROWS), "text": "abcdefgh", "day": np.datetime64("2026-01-05", "s")})

    column = table["n"]

    def spoil():
        found = {"ones": ones.sum(), "n": table.n.sum(), "text": table.text.str.len().sum()}
        found |= {"cell": columns[1, 1], "day": table.day[5].day}
        ones[:] = 2
        table.loc[5, ["n", "text", "day"]] = -1, "", table.day[0].replace(day=9)
        columns[1] = 0
        return found | {"tail": tail.sum(), "twin": twin.sum(), "column": column[5]}

    results = simulate(spoil, replications=8, jobs=1, home=tmp_path)
    expected = {"ones": ROWS, "n": ROWS * (ROWS - 1) / 2, "text": 8 * ROWS, "cell": 3, "day": 5}
    assert means(results) == expected | {"tail": 20, "twin": ROWS, "column": 5}
    assert ones.sum() == ROWS


def test_large_data_is_stored_once_and_goes_wherever_its_code_does(tmp_path):
    home, numbers = tmp_path / "home", np.ones(ROWS)
    options = {"home": home, "name": "sums", "replications": 2, "backend": "inline"}
    simulate(lambda: {"x": numbers.max()}, **options)
    simulate(lambda: {"x": numbers.sum()}, **options)
    [key] = large_blobs(home)

    numbers[7] = 3
    assert means(simulate(lambda: {"x": numbers.sum()}, **options)) == {"x": ROWS + 2}
    assert main(["clean", "--home", str(home)]) == 0
    [kept] = large_blobs(home)
    assert kept != key

    assert main(["archive", "sums", str(tmp_path / "sums.disco"), "--home", str(home)]) == 0
    assert main(["reproduce", str(tmp_path / "sums.disco"), "--home", str(tmp_path / "other")]) == 0


def test_a_damaged_array_is_never_used_and_the_next_run_stores_it_again(tmp_path):
    numbers = np.full(ROWS, 2.0)
    options = {"home": tmp_path, "replications": 1, "backend": "inline"}
    simulate(lambda: {"x": numbers.max()}, **options)
    Home(tmp_path).blobs.put(large_blobs(tmp_path)[0], bytes(8 * ROWS))

    def total():
        return {"x": numbers.sum()}

    with pytest.warns(UserWarning, match="did not finish"):
        [replication] = simulate(total, **options).replications
    assert "lost an array" in replication.error
    assert means(simulate(total, **options)) == {"x": 2 * ROWS}
