"""Each kind of page on a phone, on a desktop and on paper."""

import numpy as np
import pandas as pd
import pytest

from disco_core import calibrate, fit, optimize, sensitivity, simulate
from disco_core.experiment import run_experiment
from disco_core.experiment.backend_names import open_backend
from disco_core.experiment.optimization.running import run_search
from disco_core.study.home.home import Home
from disco_core.study.plan.file import load_experiment
from tests.support.projects import write_project
from tests.support.reading import faults_on_screen, lost_in_print
from tests.support.services import ROOT

CLINIC = """
import simpy

def clinic(rng, nurses=2):
    env, stays = simpy.Environment(), []
    nurse, doctor = simpy.Resource(env, nurses), simpy.Resource(env, 3)

    def patient(came):
        for staff, mean in ((nurse, 7), (doctor, 10)):
            with staff.request() as turn:
                yield turn
                yield env.timeout(rng.exponential(mean))
        stays.append(env.now - came)

    def door():
        while True:
            yield env.timeout(rng.exponential(5))
            env.process(patient(env.now))

    env.process(door())
    env.run(until=3000)
    return {"stay": stays}
"""
LONG = "the_number_of_deliveries_that_were_late_by_more_than_an_hour"


def shop(rng, price=10.0, staff=2, opening_hours_on_a_usual_weekday="08:00-18:00"):
    customers = rng.poisson(200 - 8 * price)
    figures = {f"sales of aisle {aisle}": customers * price * 10.0**aisle for aisle in range(9)}
    by_region = {f"Region {number}": customers / (number + 1) for number in range(30)}
    return figures | {LONG: rng.poisson(20 / staff), "wages": 160 * staff, "customers": by_region}


def shelves(rng, **levels):
    return {"cost": sum((level - 7) ** 2 for level in levels.values()), "stock": sum(levels.values())}


def example(name, folder, replications):
    experiment = load_experiment(ROOT / "examples" / name, replications=replications, workers=1)
    return run_experiment(experiment, home=folder, backend="inline").report


def call_centre(folder):
    return example("call-centre", folder, 8)


def outage(folder):
    return example("outage", folder, 3)


def look_ahead(folder):
    return example("grocer/monday.yaml", folder, 10)


def hourly_search(folder):
    text = (ROOT / "examples/call-centre/experiment.yaml").read_text().replace("budget: 1200", "budget: 80")
    text = text.replace("../../", f"{ROOT}/").replace(": scenario", f": {ROOT}/examples/call-centre/scenario")
    (folder / "staffing.yaml").write_text(text)
    home = Home(folder / "home")
    with open_backend("inline", home) as backend:
        return run_search(load_experiment(folder / "staffing.yaml"), home, backend).report


def search_with_many_changes(folder):
    names = [f"level_of_shelf_{number}" for number in range(39)]
    options = {"params": dict.fromkeys(names, 0), "vary": dict.fromkeys(names, (5, 9)), "budget": 60}
    return optimize(shelves, minimize="cost", **options, home=folder, backend="inline").report


def hopeless_search(folder):
    options = {"params": {"a": 1}, "vary": {"a": (2, 9)}, "subject_to": {"stock": {"min": 50}}, "budget": 30}
    return optimize(shelves, minimize="cost", **options, home=folder, backend="inline").report


def sweep(folder):
    axes = {
        "price": [8.0, 9.0, 10.0, 11.0, 12.0, 13.0],
        "staff": [1, 2, 3, 4, 5],
        "opening_hours_on_a_usual_weekday": ["08:00-18:00", "around the clock, but for an hour at night"],
    }
    metrics = {LONG: {"better": "lower"}, "wages": {"unit": "€", "better": "lower"}}
    options = {"sweep": axes, "metrics": metrics, "expect": {"wages": {"max": 700}}, "replications": 3}
    return simulate(shop, **options, home=folder, backend="inline").report


def many_metrics(folder):
    variants = {f"a rather long name with {number}": {"price": number} for number in range(6)}
    return simulate(shop, variants=variants, replications=3, home=folder, backend="inline").report


def simpy_model(folder):
    (folder / "clinic.py").write_text(CLINIC)
    clock = {"time_unit": "minutes", "start": "2026-03-02 09:00", "warmup": 300}
    asked = {"metrics": {"stay": {"unit": "time"}}, "percentiles": {"stay": [50, 90, 95]}, "replications": 3}
    options = {"sweep": {"nurses": [2, 3]}, "home": folder / "home", "backend": "inline"}
    return simulate(f"{folder}/clinic.py:clinic", **clock, **asked, **options).report


def large_network_with_a_failure(folder):
    file = write_project(folder, machines=400, duration=5, variants={"good": {}, "bad": {"fail_at": 1}})
    return run_experiment(file, home=folder / "home", backend="inline").report


def uncertain_and_observed(folder):
    inputs = {
        "uncertain": {"price": {"min": 8.0, "max": 12.0}},
        "variants": {"now": {}, "more": {"staff": 3}},
    }
    observed = {LONG: {"value": 30, "over": 20}, "sales of aisle 8": 1.2e11}
    return simulate(shop, **inputs, observed=observed, replications=40, home=folder, backend="inline").report


def design(folder):
    rows = {"price": [5 + number / 10 for number in range(100)], "staff": [1, 2, 3, 4] * 25}
    return simulate(shop, design=rows, home=folder, backend="inline").report


def fitted_log(folder):
    rng = np.random.default_rng(0)
    arrivals = np.sort(rng.uniform(0, 3000, 400))
    log = pd.DataFrame({"arrival": arrivals, "start": arrivals, "end": arrivals + rng.gamma(4, 1, 400)})
    moments = log.apply(lambda minutes: pd.Timestamp("2026-01-05") + pd.to_timedelta(minutes, "min"))
    return fit(
        moments.assign(**{"class": ["walk-in", "by appointment"] * 200}), folder / "out", backend="inline"
    ).report


def ranked_inputs(folder):
    uncertain = {"price": (8.0, 13.0), "staff": (1, 5)}
    return sensitivity(shop, uncertain=uncertain, budget=200, home=folder, backend="inline").report


def narrowed_inputs(folder):
    options = {
        "uncertain": {"price": (8.0, 13.0), "staff": (1, 5)},
        "observed": {"wages": 500},
        "budget": 200,
    }
    return calibrate(shop, **options, home=folder, backend="inline").report


KINDS = [
    uncertain_and_observed,
    design,
    fitted_log,
    ranked_inputs,
    narrowed_inputs,
    call_centre,
    outage,
    look_ahead,
    hourly_search,
    search_with_many_changes,
    hopeless_search,
    sweep,
    many_metrics,
    simpy_model,
    large_network_with_a_failure,
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("write", KINDS)
def test_a_page_is_whole_on_a_phone_on_a_desktop_and_on_paper(write, page, tmp_path):
    page.goto(write(tmp_path).as_uri())
    assert page.locator("script").count() == 0
    assert page.locator("td").count() > 0
    assert lost_in_print(page) == []
    assert {width: faults_on_screen(page, width) for width in (390, 1280)} == {390: [], 1280: []}
    assert len(page.inner_text("h1")) <= 110


@pytest.mark.parametrize(
    ("style", "fault"),
    [
        ("table { min-width: 600px }", "cut off: "),
        ("td { word-break: break-all; width: 1px } table { width: 1px }", "broken: "),
        ("text.tick { font-size: 40px }", "overlapping: "),
    ],
)
def test_a_spoilt_page_is_found_out(style, fault, page, tmp_path):
    options = {"sweep": {"price": [8, 9, 10, 11]}, "home": tmp_path, "backend": "inline"}
    page.goto(simulate(lambda price: {"income": 1000.5 * price}, **options).report.as_uri())
    page.add_style_tag(content=f"{style} @media print {{ tr:last-child {{ display: none }} }}")
    assert any(each.startswith(fault) for each in faults_on_screen(page, 390))
    assert lost_in_print(page)
