"""Each number says what it is, and one that would mislead comes with a warning."""

import math
import threading
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy import stats

from disco_core import TestRun, next_tick
from disco_core.errors import InputError, Stopped
from disco_core.experiment import Results, run_experiment
from disco_core.replication.protocol.in_process import run_in_process
from disco_core.replication.protocol.warm import Resources
from disco_pipeline.cli import main
from tests.support.cases import Sink
from tests.support.projects import write_project
from tests.support.reading import text_of

FILL = """demand = 100 if chance.random() < 0.5 else 10
log.ratio("fill_rate", min(demand, 20), demand)
log.record("orders", demand=demand)"""
OPENING = """log.tally("wait", min(self.epoch, 30) + chance.random())
self.wakeup(self.epoch + 1)"""


def nodes_of(on_events):
    body = on_events.replace("\n", "\n        ")
    return f"""
from disco_core import Node, next_tick

class Machine(Node):
    def on_events(self, simproc, events):
        log, chance = self.dlogger, self.stream("chance")
        {body}
"""


@pytest.fixture
def run(tmp_path):
    def run(on_events, machines=1, **experiment):
        path = write_project(tmp_path, machines=machines, nodes=nodes_of(on_events), **experiment)
        return run_experiment(path, home=tmp_path / "home", backend="inline")

    return run


def warned(results, words):
    return [warning for warning in results.warnings if words in warning]


def test_quantiles_keep_their_keys_and_say_that_they_are_of_replications(run, tmp_path, capsys):
    results = run('log.tally("wait", chance.random())', replications=3)
    assert results.to_json()["summary"][0]["quantiles"] == "of replications"
    assert "95th of replications" in results.report.read_text()
    for view in ("summary", "vertex"):
        command = ["results", "line", "--home", str(tmp_path / "home"), "--view", view]
        main(command)
        assert "p95 of replications" in capsys.readouterr().out
        main([*command, "--csv"])
        header, row = capsys.readouterr().out.splitlines()
        assert '"p95",' in header and row.endswith('"of replications"')


def test_a_ratio_is_the_share_of_all_demand_that_was_filled(run, tmp_path, capsys):
    results = run(FILL, replications=40)
    demand = results.table("orders").demand
    filled = demand.clip(upper=20)
    share = filled.sum() / demand.sum()
    for frame in (results.summary(), results.by_vertex()):
        assert list(frame.loc[0, ["mean", "pooled"]]) == pytest.approx([share, share])
        assert (
            frame.half_width[0]
            == frame.pooled_half_width[0]
            == pytest.approx(results.estimates[0].half_width)
        )
    assert results.over_time()["mean"].tolist() == pytest.approx([share])
    assert results.by_replication().fill_rate.tolist() == pytest.approx((filled / demand).tolist())
    assert not warned(results, "pooled")
    assert f"{share:.3f} ±" in text_of(results.report)
    main(["results", "line", "--home", str(tmp_path / "home")])
    assert capsys.readouterr().out.count("fill_rate") == 1


def test_a_tally_with_more_observations_on_bad_days_is_pooled_too(run):
    results = run('log.tally("wait", [9.0] * 9 if chance.random() < 0.5 else [1.0])', replications=40)
    bad = (results.by_replication().wait == 9).sum()
    assert results.estimates[0].mean == pytest.approx((81 * bad + 40 - bad) / (9 * bad + 40 - bad))


def test_equal_denominators_and_constant_ratios_draw_no_warning(run):
    model = (
        'log.ratio("even", chance.random(), 3)\nsize = chance.random()\nlog.ratio("fixed", size * 0.3, size)'
    )
    assert run(model, replications=10).warnings == []


def test_results_that_lack_the_parts_go_by_their_own_values(run):
    new = run(FILL, replications=3)
    mixed = Results(new.plan, new.home)
    for repno, replication in enumerate(new.replications):
        result = new.stored(replication)
        if repno == 1:
            metrics = {name: replace(metric, raw_parts=b"") for name, metric in result.metrics.items()}
            result = replace(result, metrics=metrics, last_epoch=None)
        mixed.add("base", repno, result, cached=True)
    assert mixed.estimates[0].mean == pytest.approx(new.by_replication().fill_rate.mean())


def test_an_expectation_is_undecided_while_its_bound_lies_in_the_interval(run):
    model = 'log.tally("fill", chance.uniform(0.8, 1.0))'
    values = run(model, replications=4).by_replication().fill
    low, high = map(float, stats.t.interval(0.95, 3, values.mean(), stats.sem(values)))
    for bounds, met, undecided in [
        ({"min": low - 0.001}, True, False),
        ({"min": low + 0.001}, True, True),
        ({"min": high - 0.001}, False, True),
        ({"min": high + 0.001}, False, False),
        ({"min": 0, "max": high - 0.001}, True, True),
    ]:
        results = run(model, replications=4, expect={"fill": bounds})
        [expectation] = results.to_json()["expectations"]
        assert (expectation["met"], expectation["undecided"]) == (met, undecided)
        assert (
            bool(warned(results, "undecided")) == (", undecided" in results.report.read_text()) == undecided
        )


@pytest.mark.parametrize(
    "on_events",
    [
        'log.count("failures", int(chance.random() < 0.3))',
        'log.count("set_up", 500 * (self.epoch == 0))\nself.wakeup(self.epoch + 1)',
        'log.count("failures", int(self.epoch < 20 and chance.random() < 0.02))\nself.wakeup(self.epoch + 1)',
        OPENING.replace("self.wakeup", "self.epoch > 90 or self.wakeup"),
    ],
    ids=["only at the start", "logged once", "rare", "ends by itself"],
)
def test_no_warm_up_is_advised_where_nothing_settles(run, on_events):
    results = run(on_events, replications=10)
    assert results.estimates[0].mean > 0
    assert results.warnings == []


def test_warmup_none_is_zero_without_the_advice(run):
    advised, meant = run(OPENING), run(OPENING, warmup="none")
    assert warned(advised, "set warmup: none") and meant.warnings == []
    assert all(replication.cached for replication in meant.replications)
    with pytest.raises(InputError, match="warmup"):
        run(OPENING, warmup="never")


@pytest.mark.parametrize(
    ("step", "duration", "replications"), [(0.1, 1, 1), (0.3, 0.9, 2), (0.1, 10_000.3, 2)]
)
def test_a_step_that_drifts_into_one_call_too_many_is_noticed_and_a_tick_does_not(
    run, step, duration, replications
):
    steps, epoch = 0, 0.0
    while epoch < duration:
        steps, epoch = steps + 1, epoch + step
    for wakeup, calls in (
        (f"self.epoch + {step}", steps),
        (f"next_tick(self.epoch, {step})", round(duration / step)),
    ):
        results = run(
            f'log.count("calls")\nself.wakeup({wakeup})', duration=duration, replications=replications
        )
        assert results.estimates[0].mean == calls
        assert bool(warned(results, "within rounding")) == (calls > round(duration / step))


@given(st.integers(1, 9999), st.integers(0, 6), st.integers(0, 10**8))
def test_ticks_are_the_multiples_as_written(digits, places, count):
    step = Fraction(digits, 10**places)
    assert next_tick(float(count * step), float(step)) == float((count + 1) * step)
    assert next_tick(float((count + Fraction(1, 2)) * step), float(step)) == float((count + 1) * step)


@pytest.mark.parametrize("step", [0, -1, math.nan, math.inf, 1e-300])
def test_a_step_that_cannot_tick_is_refused(step):
    with pytest.raises(ValueError, match="step above zero"):
        next_tick(1.0, step)


def test_compiled_nodes_tick_alike(tmp_path):
    nodes = """
from disco_core import Node, compiled, next_tick

class Machine(Node):
    @compiled()
    def on_events(self, simproc, events):
        self.dlogger.count("calls")
        self.wakeup(next_tick(self.epoch, 0.3))
"""
    write_project(tmp_path, nodes=nodes, machines=1)
    result = TestRun(tmp_path / "model", tmp_path / "scenario", duration=1.8).finish()
    assert (result.metrics["calls"].value, result.last_epoch) == (6, 1.5)


DIES_AT_7 = 'log.level("queue", self.epoch < 7)\nself.epoch < 7 and self.wakeup(self.epoch + 1)'


@pytest.mark.parametrize(
    ("on_events", "warmup", "words"),
    [
        ('log.count("served", len(events))\nlog.level("queue", 0)', 0, "after epoch 0"),
        ('log.count("steps")', 0, "Is a wakeup or an arrival missing?"),
        ('log.count("jobs", 0)\nself.wakeup(self.epoch + 3600)', 0, "due only after the end"),
        (DIES_AT_7, 50, 'in 2 of the 2 replications of "base": the last event was at epoch 7.'),
        (DIES_AT_7, 0, "at epoch 7, but levels are averaged"),
    ],
)
def test_a_model_that_stands_still_is_told_when_its_last_event_was(run, on_events, warmup, words):
    [warning] = run(on_events, warmup=warmup).warnings
    assert "Nothing happened" in warning and words in warning


def test_the_last_event_is_known_after_a_resume_on_other_workers(run):
    results = run(DIES_AT_7, machines=2, workers=2, replications=1)
    job, resources = results.plan.job("base", 0), Resources(results.home.stores)
    results.home.blobs.delete_all("results")
    with pytest.raises(Stopped):
        run_in_process(
            replace(job, checkpoint_every_epochs=50, stop_at=50), resources, Sink(), threading.Event()
        )
    [resumed] = run(DIES_AT_7, machines=2, replications=1).replications
    assert (resumed.resumed_from, resumed.last_epoch, resumed.ran_dry) == (50, 7, True)


@pytest.mark.parametrize(
    "on_events",
    [
        'log.count("mass", 1e308)',
        'log.tally("mass", 1e308)',
        'log.count("mass", [1e308 if self.name == "m0" else -1e308] * 2)',
    ],
)
def test_a_sum_that_overflows_is_named(run, on_events):
    results = run(on_events, machines=2)
    assert (results.status, results.estimates[0].mean) == ("FINISHED", None)
    assert warned(results, 'mass of "base" has no mean: a sum has overflowed')


def test_a_sum_that_only_passes_through_an_overflow_is_exact(tmp_path):
    write_project(
        tmp_path, nodes=nodes_of('log.count("mass", -1e308 if self.name == "m2" else 1e308)'), machines=3
    )
    assert (
        TestRun(tmp_path / "model", tmp_path / "scenario", duration=1).finish().metrics["mass"].value == 1e308
    )


def test_a_curve_keeps_a_numerator_whose_own_replication_has_no_denominator_then(run):
    results = run('log.ratio("share", 1, 4 * (self._host.repno == 0))', replications=2)
    assert results.over_time()["mean"].tolist() == [results.estimates[0].mean] == [2 / 4]
