"""What surrounds the methods: fresh replications, resuming, files, and bad input."""

import csv
import json
import signal
import time

import pytest
from msgspec.structs import replace

from disco_core import InputError, ModelError, Node
from disco_core.backends.local import InlineBackend
from disco_core.experiment import run_experiment
from disco_core.experiment.optimization.listener import SearchListener
from disco_core.experiment.optimization.running import Interrupted, run_search
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from disco_core.study.plan.goal import read_budget
from disco_pipeline.cli import main
from tests.support import commands
from tests.support.objectives import bowl

SHOPS = """
def shops(rng, tables, price=1.0):
    table = tables["shops"]
    short = (rng.exponential(table["demand"], (40, len(table))) - table["stock"].to_numpy()).clip(0)
    return {"cost": price * table["stock"].sum() + 5 * short.sum(axis=1).mean(), "short": short.ravel()}
"""
EXPERIMENT = """
model: shops.py:shops
scenario: tables
seed: 3
optimize:
  minimize: cost
  vary:
    shops.*.stock: {min: 0.0, max: 40}
  budget: 60
"""


class Shop(Node):
    def initialize(self):
        self.demand = self.stream("demand")

    def on_events(self, simproc, events):
        self.dlogger.tally("served", self.demand.uniform(0, 10) < self.data["stock"][0])
        self.wakeup(self.epoch + 1)


class Counting(InlineBackend):
    def __init__(self, home):
        super().__init__(home)
        self.jobs = []

    def run(self, repid, job, sink, stop):
        self.jobs.append(job)
        return super().run(repid, job, sink, stop)

    def run_batch(self, repid, job, sink, stop):
        batch = super().run_batch(repid, job, sink, stop)
        self.jobs += [
            replace(job, repno=repno, batch=0) for repno in range(job.repno, job.repno + batch.count)
        ]
        return batch


@pytest.fixture
def file(tmp_path):
    (tmp_path / "shops.py").write_text(SHOPS)
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/shops.csv").write_text("shop,demand,stock,note\nnorth,4,30,big\n007,9,1,small\n")
    (tmp_path / "shops.yaml").write_text(EXPERIMENT)
    return tmp_path / "shops.yaml"


def counted(file, home, **options):
    backend = Counting(home := Home(file.parent / home))
    return run_search(load_experiment(file), home, backend, **options), backend.jobs


def answer(found):
    return found.best, found.objective, found.baseline, found.replications


def test_the_figures_are_those_of_the_written_experiment_which_the_search_never_ran(file):
    found, jobs = counted(file, "home")
    searched, checked = jobs[: -2 * found.checks], jobs[-2 * found.checks :]
    assert len(jobs) == found.replications <= 60
    assert not {job.repno for job in searched} & {job.repno for job in checked}
    assert len({job.partitioning for job in jobs}) == 1
    store = file.parent / "home/store"
    assert [path for path in store.rglob("*") if "search" in path.name or path.parent.name == "results"] == []

    results = run_experiment(found.experiment, home=file.parent / "elsewhere", backend="inline")
    costs = {
        each.variant: (each.mean, each.half_width) for each in results.estimates if each.metric == "cost"
    }
    assert costs == {"baseline": pytest.approx(found.baseline), "best": pytest.approx(found.objective)}


def test_the_outputs_hold_the_best_beside_the_old_values(file):
    found, _ = counted(file, "home")
    north, other = found.best["shops.north.stock"], found.best["shops.007.stock"]
    with (found.scenario / "shops.csv").open(encoding="utf-8-sig") as table:
        rows = [(row["shop"], float(row["stock"]), row["note"]) for row in csv.DictReader(table)]
    assert rows == [("north", north, "big"), ("007", other, "small")]
    with found.changes.open(encoding="utf-8-sig") as table:
        changes = list(csv.reader(table))[1:]
    assert changes == [["shops.north.stock", "30", str(north)], ["shops.007.stock", "1", str(other)]]
    page = found.report.read_text()
    assert all(text in page for text in ("Saving", "shops.north.stock", "The course of the search"))


def test_an_interrupted_search_gives_its_best_so_far_and_goes_on_to_the_same_answer(file):
    class Impatient(SearchListener):
        def progress(self, share, replications):
            if replications == 30:
                raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stopped:
        counted(file, "home", listener=Impatient())
    so_far = stopped.value.optimum
    assert (len(so_far.best), so_far.feasible, so_far.objective.mean) == (2, False, None)
    with (file.parent / "home/experiments/shops/optimum/.journal").open("ab") as journal:
        journal.write(b"\x40\x00\x00\x00 torn by a crash")

    resumed, jobs = counted(file, "home")
    assert answer(resumed) == answer(counted(file, "other")[0])
    assert len(jobs) == resumed.replications - 30
    assert counted(file, "home")[1] == []
    assert len(counted(file, "home", force=True)[1]) == resumed.replications


def test_any_other_exception_stops_a_search_as_it_is_and_loses_nothing(file):
    class Cancelled(BaseException):
        pass

    class Cancelling(SearchListener):
        def progress(self, share, replications):
            if replications == 40:
                raise Cancelled

    with pytest.raises(Cancelled):
        counted(file, "home", listener=Cancelling())
    resumed, jobs = counted(file, "home")
    assert len(jobs) == resumed.replications - 40


def test_an_edit_to_the_tables_starts_the_search_afresh(file):
    before, _ = counted(file, "home")
    (file.parent / "tables/shops.csv").write_text("shop,demand,stock\nnorth,16,30\n007,9,1\n")
    after, jobs = counted(file, "home")
    assert len(jobs) == after.replications
    assert after.best["shops.north.stock"] > before.best["shops.north.stock"]


def test_the_answer_is_the_same_on_any_backend_and_number_of_jobs(file):
    inline, _ = counted(file, "inline")
    printed = commands.finish(
        commands.start("optimize", file, "--home", file.parent / "h", "--jobs", 2, "--json")
    )
    assert [printed[key] for key in ("best", "replications")] == [inline.best, inline.replications]
    assert printed["objective"] == inline.objective._asdict()


def test_ctrl_c_prints_the_best_so_far(file):
    file.write_text(EXPERIMENT.replace("60", "1000000"))
    process = commands.start(
        "optimize", file, "--home", file.parent / "home", "--json", "--backend", "inline"
    )
    journal = file.parent / "home/experiments/shops/optimum/.journal"
    while process.poll() is None and not (journal.exists() and journal.stat().st_size > 15_000):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    output, errors = process.communicate(timeout=60)
    assert process.returncode == 130, errors
    assert json.loads(output)["best"].keys() == {"shops.north.stock", "shops.007.stock"}
    assert "resumes it" in errors


def test_with_nothing_feasible_it_says_which_limit_fails_and_by_how_much(file, capsys):
    goal = (
        "{minimize: cost, subject-to: {shops.*.stock: {min: 50}}, vary: {shops.007.stock: {min: 1, max: 5}}}"
    )
    file.write_text(f"model: shops.py:shops\nscenario: tables\noptimize: {goal}")
    assert main(["optimize", str(file), "--home", str(file.parent / "home"), "--backend", "inline"]) == 1
    printed = capsys.readouterr()
    assert "Stock of all shops is 35, and misses its min of 50 by 15." in printed.out
    assert "The best lies on the bound of its range, the max, for stock of 007" in printed.err


def test_each_key_is_held_to_the_bound_in_its_own_row(search):
    vertices = {"key": ["a", "b"], "stock": [10, 10], "target": [0.45, 0.75]}
    found = search(
        Shop,
        {"vertices": vertices},
        duration=200,
        minimize="vertices.*.stock",
        subject_to={"served": {"min": "vertices.*.target", "each": True}},
        vary={"vertices.*.stock": {"min": 4, "max": 9}},
        budget=500,
    )
    assert found.best == {"vertices.a.stock": 5, "vertices.b.stock": 8}
    assert [(each.key, each.min, each.met) for each in found.constraints] == [
        ("a", 0.45, True),
        ("b", 0.75, True),
    ]


def test_a_percentile_needs_no_asking_and_a_needed_param_no_baseline(search):
    def delays(rng, lanes):
        return {"delay": rng.uniform(0, 100 / lanes, 500)}

    limit, vary = {"delay.p90": {"max": 20}}, {"lanes": [16, 2, 4, 8]}
    found = search(delays, minimize="lanes", subject_to=limit, vary=vary, budget=100)
    assert found.best == {"lanes": 8}
    assert found.constraints[0].mean == pytest.approx(90 / 8, rel=0.03)


@pytest.mark.parametrize(
    ("values", "best"),
    [((0, 10), 4), ([0, 10], 0), ((0, 3, 10), 3), (range(10, -1, -5), 5), ((0, 1), 1), ((0, 10**14), None)],
)
def test_a_pair_is_a_range_and_a_list_is_choices(search, values, best):
    found = search(lambda a=10**14: {"y": abs(a - 4)}, minimize="y", vary={"a": values}, budget=40)
    assert found.changed
    assert best in (found.best["a"], None)


def test_a_range_from_0_to_1_around_a_share_has_fractions(search):
    found = search(
        lambda share=0.3: {"y": abs(share - 0.6)}, minimize="y", vary={"share": (0, 1)}, budget=100
    )
    assert found.best["share"] == pytest.approx(0.6, abs=0.05)


def test_a_budget_in_quotes_is_still_a_number_of_replications():
    assert read_budget("1200") == (None, 1200)


def test_a_budget_of_time_ends_the_search(search):
    vary = {name: {"min": 0.0, "max": 10.0} for name in "xy"}
    found = search(bowl, minimize="cost", vary=vary, budget="1s")
    assert found.checks >= 3
    assert found.replications < 20_000  # No replication takes less than 50 microseconds.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": "cots"}, 'no metric of the model. Did you mean "cost"?'),
        ({"maximize": "cost"}, "either minimize or maximize"),
        ({"vary": {"z": [1, 2]}}, 'The model has no param "z"'),
        ({"vary": {"x": "auto"}}, "the model proposes no range for x"),
        ({"vary": {"x": {"min": 3, "max": 1}}}, "its min must not lie above its max"),
        ({"vary": {"x": {"min": 3, "mx": 9}}}, 'Did you mean "max"?'),
        (
            {"vary": {"x": {"min": 0, "max": 10**19}}},
            "steps of 1 are too fine for a range that reaches 1e+19",
        ),
        ({"vary": {"x": {"min": 0, "max": 1, "step": 1e-30}}}, "give a larger step"),
        ({"vary": {"x": (3, 1)}}, "its min must not lie above its max"),
        ({"vary": {"x": [1]}}, "nothing to choose"),
        ({"subject_to": {"cost": 5}}, "it must give a min, a max or both"),
        ({"budget": "2.5"}, "with its unit"),
        ({"budget": 5}, "replications from 20 up"),
    ],
)
def test_bad_input_is_named(search, options, message):
    with pytest.raises(InputError) as error:
        search(bowl, **{"minimize": "cost", "vary": {"x": [1, 2]}, "budget": 100} | options)
    assert message in str(error.value)


@pytest.mark.parametrize(("cell", "varied"), [("dsk", "desk"), ("desk", "dsk")])
def test_a_mistyped_cell_is_blamed_on_vary_only_if_it_is_there(search, cell, varied):
    tables = {"stations": {"station": ["desk"], "servers": [2], "service_mean": [1], "arrival_rate": [1]}}
    options = {"params": {f"stations.{cell}.service_mean": 2}, "vary": {f"stations.{varied}.servers": [3, 4]}}
    with pytest.raises(InputError, match='Did you mean "desk"') as error:
        search("queueing", tables, minimize="wait", duration=10, **options)
    assert ("optimize.vary" in str(error.value)) == (varied == "dsk")


def test_a_model_that_always_fails_is_an_error_with_its_traceback(search):
    with pytest.raises(ModelError, match="ZeroDivisionError"):
        search(lambda x=1: {"cost": x / 0}, minimize="cost", vary={"x": [1, 2]}, budget=100)
