import random

import numpy as np
import pandas as pd
import pytest

from disco_core import InputError
from disco_core.experiment import load_results

DESK = {
    "stations": {"station": ["desk"], "servers": [1], "arrival_rate": [1], "service": ["gamma(0.5, 0.2)"]}
}


def add(x=0.0, y=0.0, policy="fifo"):
    return {"z": x + y + (policy == "lifo")}


def test_each_row_is_a_variant_with_its_columns(simulate, home):
    design = pd.DataFrame(np.random.default_rng(0).random((3000, 2)), columns=["x", "y"])
    results = simulate(add, design=design, name="sum")
    for rows in (results.by_replication(), load_results("sum", home).by_replication()):
        assert rows[["x", "y"]].equals(design)
        assert rows["z"].tolist() == (design["x"] + design["y"]).tolist()
        assert rows["repid"][[0, 2999]].tolist() == ["sum.row-1.0000", "sum.row-3000.0000"]
    assert results.exact
    assert results.summary()["mean"].tolist() == rows["z"].tolist()
    page = results.report.read_text()
    assert "Z by x" in page
    assert page.count("row-") < 30


def test_rows_give_the_figures_of_the_same_variants(simulate):
    design = {"stations.desk.servers": [1, 2, 2], "stations.desk.service.mean": [0.8, 0.8, 1.5]}
    variants = {f"row-{row + 1}": {name: design[name][row] for name in design} for row in range(3)}
    options = {"duration": 50, "replications": 6}
    by_rows = simulate("queueing", DESK, design=design, **options)
    by_variants = simulate("queueing", DESK, variants=variants, **options)
    for view in ("summary", "comparison", "by_vertex"):
        pd.testing.assert_frame_equal(
            getattr(by_rows, view)(), getattr(by_variants, view)(), check_dtype=False
        )
    assert [each.repid for each in by_rows.replications] == [each.repid for each in by_variants.replications]
    curves = (each.over_time().query("metric == 'jobs_in_system'")["mean"] for each in (by_rows, by_variants))
    np.testing.assert_allclose(*curves)


def test_a_file_may_have_text_and_blanks_which_leave_the_usual_value(simulate, tmp_path):
    (tmp_path / "design.csv").write_text("x;policy\n1,5;lifo\n;fifo\n2;\n")
    rows = simulate(add, design=tmp_path / "design.csv", params={"x": 10}).by_replication()
    assert rows["z"].tolist() == [2.5, 10, 2]


def test_rows_share_a_seed_and_a_constant_one_is_still_refused(simulate):
    def seeded(seed, x=0.0):
        random.seed(seed)
        return {"z": random.random()}

    def constant(x=0.0):
        random.seed(1)
        return {"z": random.random()}

    rows = simulate(seeded, design={"x": [1, 2, 3]}, replications=2).by_replication()
    assert rows.groupby("repno")["z"].nunique().tolist() == [1, 1]
    assert rows["z"].nunique() == 2
    with pytest.raises(InputError, match="the same seed in every replication"):
        simulate(constant, design={"x": [1, 2, 3]}, replications=2)


def test_a_repid_names_its_row(simulate):
    experiment = simulate(add, design={"x": [1, 2, 3]}, replications=2, name="three").experiment
    assert experiment.parse("three.row-2.0001")[1] == 4
    with pytest.raises(InputError, match=r"three.row-1.0000 to three.row-3.0001"):
        experiment.parse("three.row-4.0000")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": {"xx": [1]}}, 'design: The model has no param "xx". Did you mean "x"'),
        ({"design": {"x": []}}, "design has no rows"),
        ({"design": {"x": [1]}, "precision": {"z": "1%"}}, "does not go with a design"),
        ({"design": {"x": [1]}, "sweep": {"x": [1, 2]}}, "the sweep sets it too"),
        ({"design": {"x": [1, 2]}, "replications": 600_000}, "1,200,000 replications in all"),
    ],
)
def test_bad_input_names_its_cause(simulate, options, message):
    with pytest.raises(InputError, match=message):
        simulate(add, **options)


@pytest.mark.parametrize("key", ["design", "uncertain"])
def test_a_password_among_the_values_is_refused(key, simulate):
    with pytest.raises(InputError, match="password") as raised:
        simulate(lambda url: {"size": len(url)}, **{key: {"url": ["a", "postgresql://me:hunter2@db/x"]}})
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("key", ["design", "uncertain"])
@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("x,y\nkg,m\n1.5,2\n", "kg"),
        ("x;y\n[%];[m2]\n1,5;2\n3;4\n", r"\[%\]"),
        ("x,y\n1,2\n3,tbd\n5,6\n", "tbd"),
    ],
)
def test_units_or_a_note_among_a_params_numbers_are_refused(key, text, word, simulate, tmp_path):
    (tmp_path / "rows.csv").write_text(text)
    with pytest.raises(InputError, match=f'{key}: the column "." has "{word}" among its numbers'):
        simulate(add, **{key: tmp_path / "rows.csv"})


def test_units_over_a_cells_numbers_are_refused_and_its_own_words_are_not(simulate, tmp_path):
    file = tmp_path / "rows.csv"
    file.write_text("stations.desk.servers\nunlimited\n1\n2\n")
    assert len(simulate("queueing", DESK, design=file, duration=5).by_replication()) == 3
    file.write_text("stations.desk.servers\npeople\n1\n2\n")
    with pytest.raises(InputError, match="people"):
        simulate("queueing", DESK, design=file, duration=5)


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
def test_a_table_that_pandas_saved_with_its_index_is_read_without_it(options, simulate, tmp_path):
    pd.DataFrame({"x": [1.5, 2.5], "y": [10, 20]}).to_csv(tmp_path / "rows.csv", **options)
    assert simulate(add, design=tmp_path / "rows.csv").by_replication()["z"].tolist() == [11.5, 22.5]
