"""What a report and the terminal lead with."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from disco_core import InputError, Node, optimize, simulate
from disco_core.errors import DiscoError
from disco_core.experiment import load_results, run_experiment
from disco_core.experiment.cleaning import clean
from disco_core.study.home.home import Home
from disco_core.study.report.answer import Answer
from disco_pipeline.cli.output import print_results
from tests.support.reading import text_of
from tests.support.services import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ONE_NODE = {"vertices": {"key": ["desk"]}}
MORNING = {"time_unit": "minutes", "start": "2026-01-05 08:00", "duration": 600}


@pytest.fixture
def run(tmp_path):
    def run(*model, **keys):
        return simulate(*model, home=tmp_path, backend="inline", **keys)

    return run


class Desk(Node):
    """Ten calls of each kind a minute. Half of the slow kind are late in the rush, and a tenth otherwise."""

    def initialize(self, rush=(180, 300), stragglers=False):
        self.rush, self.stragglers = rush, stragglers

    def on_events(self, simproc, events):
        self.wakeup(self.epoch + 1)
        if self.epoch >= 540:
            if self.stragglers and self.rng.random() < 0.02:
                self.dlogger.ratio("in_time", 0, 1)
            return
        start, end = self.rush
        for kind in ("quick", "slow"):
            late = 0.1
            if kind == "slow" and start <= self.epoch < end:
                late = 0.5
            in_time = self.rng.binomial(10, 1 - late)
            self.dlogger.ratio("in_time", in_time, 10)
            self.dlogger.ratio(f"in_time[{kind}]", in_time, 10)

    def finalize(self):
        self.dlogger.ratio("busy", 1, 2)


SHARE = {"in_time": {"label": "Share in time", "better": "higher", "percent": True}, "busy": {}}


def percents(sentence):
    return [float(each) for each in re.findall(r"([\d.]+)%", sentence)]


def test_the_worst_time_and_the_worst_class_are_those_that_were_planted(run):
    results = run(Desk, ONE_NODE, **MORNING, metrics=SHARE, params={"stragglers": True}, replications=8)
    lead = dict(Answer(results).lead)
    assert lead["Worst time"].startswith("Share in time is worst from 11:00 to 13:00: ")
    assert percents(lead["Worst time"]) == pytest.approx([70, 90 - 20 * 120 / 540], abs=1)
    assert " for slow, against " in lead["Worst off"]
    assert percents(lead["Worst off"]) == pytest.approx([90 - 40 * 120 / 540, 90, 50], abs=1.5)


def test_a_line_stops_where_few_replications_have_a_say_and_a_lone_point_is_not_drawn(run):
    results = run(Desk, ONE_NODE, **MORNING, metrics=SHARE, params={"stragglers": True}, replications=8)
    assert results.curve("base", "in_time").time.max() > 540
    assert Answer(results).courses("base", "in_time").end.max() == 540
    page = results.report.read_text()
    assert 'aria-label="Share in time"' in page and 'aria-label="Busy"' not in page


def test_a_day_with_no_rush_has_no_worst_time(run):
    for seed in range(5):
        results = run(
            Desk, ONE_NODE, **MORNING, metrics=SHARE, params={"rush": (0, 0)}, replications=2, seed=seed
        )
        assert "Worst time" not in dict(Answer(results).lead)


def test_two_replications_that_agree_in_one_period_make_no_worst_time(run):
    def steady(repno):
        levels = np.full(101, 10.0 + (-1) ** repno)
        levels[48:54] = 11
        return {"queue": pd.Series(levels, pd.RangeIndex(101, name="time"))}

    results = run(steady, metrics={"queue": {"better": "lower"}}, replications=2)
    assert "Worst time" not in dict(Answer(results).lead)


def centre(rng, staff=1):
    noise = rng.random() / 100
    return {"hang_ups": 0.3 / staff + noise, "stay": 5 + staff + noise, "staff": staff, "rent": 7}


CENTRE = {"variants": {"few": {}, "more": {"staff": 3}}, "replications": 4}
LOWER = {"better": "lower"}


def test_a_metric_that_is_lower_only_as_more_hang_up_makes_no_trade_off(run):
    plain = Answer(run(centre, **CENTRE, metrics={"hang_ups": LOWER, "stay": LOWER}))
    assert plain.headline == "For the lowest hang ups, choose “more”; for the lowest stay, keep “few”"
    told = Answer(
        run(centre, **CENTRE, metrics={"hang_ups": LOWER, "stay": LOWER | {"flattered-by": "hang_ups"}})
    )
    assert told.headline == "Choose “more”: it has the lowest hang ups"
    assert dict(told.lead)["It costs"] == "No metric gets surely worse."
    assert "Stay does not decide" in told.certainty


def test_a_slight_loss_on_a_lesser_metric_is_a_cost_and_no_trade_off(run):
    def line(staff=1):
        return {"output": 10 * staff, "stock": 1000 + staff}

    answer = Answer(run(line, **CENTRE, metrics={"output": {"better": "higher"}, "stock": LOWER}))
    assert answer.headline == "For the highest output, choose “more”"
    assert dict(answer.lead)["It costs"] == "Stock up from 1,001 to 1,003."


def planned(rng, plan="a"):
    cost, quality = {"a": (100, 0.9), "b": (101, 0.99), "c": (150, 0.995), "d": (98, 0.5)}[plan]
    return {"cost": cost + rng.random() / 10, "quality": quality}


@pytest.mark.parametrize(
    ("expect", "headline"),
    [
        ({}, "Choose “plan = b”: it is the best or close to it on every main metric"),
        (
            {"quality": {"min": 0.999}},
            "No variant meets the expectations; “plan = c” has the highest quality",
        ),
    ],
)
def test_the_cheapest_is_not_advised_when_it_is_far_the_worst(run, expect, headline):
    metrics = {"cost": LOWER, "quality": {"better": "higher", "percent": True}}
    results = run(planned, sweep={"plan": list("abcd")}, metrics=metrics, expect=expect, replications=3)
    assert Answer(results).headline == headline


def test_a_variant_that_fails_on_its_dear_days_does_not_look_cheap(tmp_path):
    def flaky(repno, extra=0):
        if extra and repno % 2:
            raise ValueError("overflow")
        return {"cost": 10 + 10 * (repno % 2) + extra}

    options = {"sweep": {"extra": [0, 1]}, "metrics": {"cost": LOWER}, "replications": 8, "name": "flaky"}
    with suppress(DiscoError):
        simulate(flaky, **options, home=tmp_path, backend="inline")
    answer = Answer(load_results("flaky", tmp_path))
    assert answer.headline == "Keep “extra = 0”: it has the lowest cost"
    assert dict(answer.lead)["It costs"].startswith("Cost up from 15 to 16, going by the replications")


class Shifts(Node):
    """Open from 0 to 60 of every 100, with late calls in the first 20 of those."""

    def on_events(self, simproc, events):
        self.wakeup(self.epoch + 1)
        if self.epoch % 100 < 60:
            late = 0.1 + 0.5 * (self.epoch % 100 < 20)
            self.dlogger.ratio("in_time", self.rng.binomial(50, 1 - late), 50)


def test_a_dip_that_recurs_is_said_to_and_a_line_breaks_off_while_nothing_is_observed(run):
    results = run(Shifts, ONE_NODE, duration=300, warmup="none", metrics=SHARE, replications=8)
    assert "has 3 bad spells" in dict(Answer(results).lead)["Worst time"]
    [path] = re.findall(r'class="line" d="([^"]+)"', results.plot_over_time("in_time").svg)
    assert path.count("M") == 3


def test_a_gain_is_told_with_its_cost_and_the_cheapest_that_meets_the_expectations_is_chosen(run):
    metrics = {"hang_ups": LOWER, "staff": {"cost": True, "unit": "FTE"}}
    answer = Answer(run(centre, **CENTRE, metrics=metrics))
    assert answer.headline == "For the lowest hang ups, choose “more”"
    assert dict(answer.lead)["It costs"] == "Staff up from 1 FTE to 3 FTE."
    options = {"sweep": {"staff": [1, 2, 3, 4]}, "expect": {"hang_ups": {"max": 0.12}}, "replications": 4}
    assert Answer(run(centre, **options, metrics=metrics)).headline.startswith("Choose “staff = 3”")


def test_a_sweep_with_long_names_has_a_short_headline_that_says_what_to_do(run):
    def plant(rng, **settings):
        return {"cost": 10 + sum(settings.values()) + rng.random() / 100}

    sweep = {f"number_of_machines_in_hall_{hall}": [2, 1] for hall in "abc"}
    answer = Answer(run(plant, sweep=sweep, metrics={"cost": LOWER | {"unit": "€"}}, replications=3))
    assert answer.headline == "Make 3 changes to cut cost from €16 to €13"
    assert dict(answer.lead)["The change"].startswith("Number of machines in hall a = 1 (was 2); ")


def test_the_winner_is_shown_wherever_it_stands_and_what_is_left_out_is_said(run):
    def costs(rng, choice=0):
        figures = {f"figure_{number}": number * (1 + choice) for number in range(12)}
        return figures | {"cost": abs(choice - 7), "by_shop": {"north": choice, "south": 1}}

    variants = {f"plan{choice}": {"choice": choice} for choice in range(9)}
    page = text_of(run(costs, variants=variants, metrics={"cost": LOWER}, replications=2).report)
    assert "Choose “plan7”" in page
    assert re.search(r"One by one .*? leaves out 5 of 9 variants\. plan0 .*? plan7 By shop north 7 ", page)
    assert all(f"Figure {number} {number} " in page.partition("All metrics plan0")[2] for number in range(12))


def test_the_terminal_leads_with_the_answer_in_units_and_clock_times(run, capsys):
    def queue(rng, staff=1):
        return {"wait": 0.3 / staff, "last": 500 / staff, "minor": 1}

    metrics = {"wait": LOWER | {"unit": "time"}, "last": {"label": "Last call", "unit": "moment"}}
    results = run(
        queue, **MORNING, **CENTRE | {"variants": {"one": {}, "two": {"staff": 2}}}, metrics=metrics
    )
    print_results(results, as_json=False)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].endswith(': Choose "two": it has the lowest wait')
    assert [" ".join(line.split()) for line in lines if line.startswith(("wait", "last"))] == [
        "wait 18 s 9 s",
        "last 16:20 12:10 last call",
    ]
    assert len(lines) < 20


@pytest.mark.parametrize(
    ("metrics", "message"),
    [({"stay": {"lable": "x"}}, 'Did you mean "label"'), ({"stay": "lower"}, "better: lower")],
)
def test_a_slip_under_metrics_is_explained(run, metrics, message):
    with pytest.raises(InputError, match=message):
        run(centre, metrics=metrics)


def test_a_label_for_a_misspelt_metric_draws_a_warning(run):
    with pytest.warns(UserWarning, match='metrics names "hangups".*Did you mean "hang_ups"'):
        run(centre, **CENTRE, metrics={"hangups": "calls lost", "staff": "agents", "objective": "all"})


def test_the_call_centres_page_says_when_service_is_worst_for_whom_and_what_to_do(tmp_path):
    """Its tables have the most calls from 12:00 to 14:00, and put sales before support."""
    page = text_of(run_experiment(ROOT / "examples/call-centre", home=tmp_path, backend="inline").report)
    opening = page.partition("How the variants compare")[0]
    assert "choose “midday”" in opening and "agents on the 10:00 shift = 9 (was 7)" in opening
    assert "is worst from 12:00 to 14:00" in opening and "overloaded from 12:00 to 14:00" in opening
    assert re.search(r"% for support, against [\d.]+% for sales", opening)
    assert "Service level by class" in page


def odd(rng, kind="plain", size=1.0):
    if kind == "broken":
        raise ValueError("broken")
    days = pd.Index(np.arange(40.0), name="time")
    figures = {"a": size * rng.random(), "b": [size, 2 * size], "c": {"x": size, "y": 0}}
    figures["level"] = pd.Series(size * (days.to_numpy() > 30), days)
    if kind == "empty":
        return figures | {"a": None, "b": []}
    if kind == "other":
        return {"d": size}
    return figures


@settings(max_examples=15)
@given(
    kinds=st.lists(
        st.sampled_from(["plain", "empty", "other", "broken"]), min_size=1, max_size=3, unique=True
    ),
    sizes=st.lists(st.sampled_from([0.0, 1e-18, 0.5, -3.0, 1e9, 1e200]), min_size=1, max_size=3, unique=True),
    metrics=st.dictionaries(
        st.sampled_from(["a", "b", "c", "d", "level"]),
        st.fixed_dictionaries(
            {"better": st.sampled_from([None, "lower", "higher"]), "cost": st.booleans()},
            optional={"unit": st.sampled_from(["time", "moment", "%", "€"]), "flattered-by": st.just("a")},
        ),
    ),
    keys=st.fixed_dictionaries(
        {"replications": st.integers(1, 3)},
        optional={
            "time_unit": st.sampled_from(["second", "day", "year"]),
            "expect": st.just({"a": {"min": 0.1}}),
        },
    ),
)
def test_any_results_get_a_page_and_an_answer(tmp_path_factory, kinds, sizes, metrics, keys):
    if "time_unit" in keys:
        keys = keys | {"start": "2026-01-31 08:00"}
    options = {"home": tmp_path_factory.mktemp("odd"), "backend": "inline", "name": "odd"}
    with suppress(DiscoError):  # If a replication fails, the others' results stay.
        simulate(odd, sweep={"kind": kinds, "size": sizes}, metrics=metrics, **keys, **options)
    results = load_results("odd", options["home"])
    print_results(results, as_json=False)
    assert 0 < len(Answer(results).headline) <= 100
    for shown in (results.report.read_text(), results._repr_html_()):
        assert not re.search(r"\b(nan|inf|None)\b", shown)


def stocked(rng, level=2):
    return {"cost": level * 10 + rng.random() / 100, "served": level}


def search(home, least):
    limits = {"served": {"min": least}}
    options = {"vary": {"level": (1, 6)}, "budget": 60, "home": home, "backend": "inline", "name": "shelf"}
    return optimize(stocked, minimize="cost", subject_to=limits, **options)


@pytest.mark.parametrize(
    ("least", "headline", "has_saving"),
    [
        (0.5, "To cut cost from 20 to 10, set level to 1.", True),
        (2, "Keep the baseline: nothing better was found.", False),
        (4, "To meet the limits, set level to 4: cost up from 20 to 40.", False),
        (9, "Nothing feasible was found: served is 6, and misses its min of 9 by 3.", False),
    ],
)
def test_a_search_says_what_to_do_and_claims_only_a_real_saving(tmp_path, least, headline, has_saving):
    found = search(tmp_path, least)
    assert found.headline == headline
    assert ("Saving" in text_of(found.report)) == has_saving


def test_a_later_search_and_a_clean_up_leave_an_optimums_files_while_it_is_held(tmp_path):
    first = search(tmp_path, 4)
    files = {path: path.read_bytes() for path in (first.report, first.changes, first.experiment)}
    second = search(tmp_path, 5)
    clean(Home(tmp_path), set())
    assert {path: path.read_bytes() for path in files} == files
    assert (tmp_path / "experiments/shelf/optimum/report.html").read_bytes() == second.report.read_bytes()
    del first
    clean(Home(tmp_path), set())
    assert not any(path.parent.exists() for path in files) and second.report.exists()
