"""A table or an array that a replication has changed is put back, whether it lies in memory or in a file."""

import numpy as np
import pandas as pd
import pytest

from disco_core.model.isolation.mapped import MappedFile
from disco_core.model.isolation.savers import saver_for

ROWS = 5000


def numbers_in_a_file(folder):
    np.arange(2.0 * ROWS).tofile(folder / "numbers")
    with open(folder / "numbers", "rb") as file:
        return np.ndarray((2, ROWS), float, MappedFile.of(file.fileno()))


def table_of(numbers):
    table = pd.DataFrame(numbers.T, columns=["a", "b"], copy=False)
    table["text"] = ["x"] * ROWS
    table["any"] = pd.Series(["x"] * ROWS, dtype=object)
    table["kind"] = pd.Categorical(["p", "q"] * (ROWS // 2))
    table["day"] = pd.date_range("2026-01-01", periods=ROWS, tz="UTC")
    table["count"] = pd.array(range(ROWS), "Int64")
    table["span"] = pd.interval_range(0, ROWS)
    table["more"] = 1.0
    return table


CHANGES = [
    "t.iloc[7, 0] = -1",
    "t.loc[7, 'text'] = 'y'",
    "t.loc[7, 'any'] = 3",
    "t.loc[7, 'kind'] = 'p'",
    "t.loc[7, 'day'] = t.day[0]",
    "t.loc[7, 'count'] = None",
    "t.loc[7, 'span'] = t.span[0]",
    "t['a'] *= 2",
    "t['a'] = t.a.astype(int)",
    "t['new'] = 1",
    "del t['a']",
    "t.index.name = 'row'",
    "t.columns = list('123456789')",
    "t.index = t.index[::-1]",
    "t.loc[len(t)] = t.loc[0]",
    "t.a.array[7] = -1",
]


@pytest.mark.parametrize("is_mapped", [False, True])
def test_each_change_to_a_table_is_seen_and_undone(tmp_path, is_mapped):
    numbers = numbers_in_a_file(tmp_path)
    if not is_mapped:
        numbers = numbers.copy()
    table = table_of(numbers)
    original, saver = table.copy(), saver_for(table)
    for change in CHANGES * 2:
        table.describe(), table.to_numpy(), table._consolidate_inplace()
        assert not saver.has_changed(), change
        exec(change, {"t": table})
        assert saver.has_changed(), change
        assert saver.restore(), change
        assert table.equals(original) and table.index.name is None, change


def test_a_write_to_a_mapped_array_is_seen_however_it_came_and_never_reaches_the_file(tmp_path):
    numbers = numbers_in_a_file(tmp_path)
    saver = saver_for(numbers)
    with open("/dev/zero", "rb", buffering=0) as zeros:
        for write in (lambda: numbers[1].fill(0), lambda: zeros.readinto(numbers[1, -3:].data)) * 2:
            assert numbers.sum() == ROWS * (2 * ROWS - 1) and not saver.has_changed()
            write()
            assert saver.has_changed() and saver.restore()
    assert (np.fromfile(tmp_path / "numbers") == np.arange(2 * ROWS)).all()
