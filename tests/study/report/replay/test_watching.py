"""What a replay shows in Chromium, against the tables that the models record and against figures by hand."""

import numpy as np
import pytest

from disco_core import Node, SimPyNode
from tests.support.services import ROOT

QUEUEING, SUPPLY_CHAIN = str(ROOT / "models/queueing"), str(ROOT / "models/supply_chain")

CLINIC = """
import random
import simpy

def clinic(doctors=2, gap=4, until=600):
    def patient():
        with desk.request() as turn:
            if turn not in (yield turn | env.timeout(1.5 * gap)):
                return
            yield env.timeout(random.choice([0, 0.5, 1, 1.5]) * gap)
        with doctor.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(1 / (2 * gap)))

    def door():
        while True:
            yield env.timeout(random.expovariate(1 / gap))
            env.process(patient())

    def deliveries():
        while True:
            yield env.timeout(100)
            yield vaccines.put(10)

    env = simpy.Environment()
    desk = simpy.Resource(env)
    doctor = simpy.Resource(env, doctors)
    vaccines = simpy.Container(env, init=5)
    env.process(door())
    env.process(deliveries())
    env.run(until)
"""


def counted(visits, time, since=0):
    """By station, from the table alone."""
    counts = {}
    for station, rows in visits.groupby("station"):
        present = rows[(rows["arrival"] <= time) & ~(rows["exit"] <= time)]
        has_started, has_ended = present["start"] <= time, present["end"] <= time
        gone = rows["exit"].between(since, time) & (rows["outcome"] != "served")
        numbers = (~has_started).sum(), (has_started & ~has_ended).sum(), has_ended.sum(), gone.sum()
        counts[station] = dict(zip(("waiting", "serving", "blocked", "unserved"), numbers, strict=True))
    return counts


def assert_same_counts(viewer, tables, start, end):
    """At even times, and just before and after some events."""
    events = tables[0][["arrival", "start", "exit"]].stack().dropna()
    events = events[events.between(start + 1, end - 1)].sample(8, random_state=1).to_numpy()
    times = [*np.linspace(start, end, 13), *(np.floor(events * 100) / 100), *(np.ceil(events * 100) / 100)]
    busiest = 0
    for time, panels in zip(times, viewer.at(*times), strict=True):
        for visits, shown in zip(tables, panels, strict=True):
            for station, expected in counted(visits, time, start).items():
                assert {"blocked": 0, "unserved": 0} | shown[station] | {"alert": 0} == expected | {
                    "alert": 0
                }
                busiest = max(busiest, expected["waiting"])
    assert busiest > 1


def visits_by_variant(results):
    table = results.table("visits").query("repno == 0")
    return [table[table["variant"] == variant] for variant in results.plan.jobs]


def test_the_call_centre_has_the_counts_of_its_visits_and_the_staff_of_its_roster(simulate, viewer):
    variants = {"today": {}, "midday": {"pools.agents>120.servers": {"plus": 2}}}
    options = {"duration": 750, "variants": variants, "replications": 1, "time_unit": "minutes"}
    scenario = str(ROOT / "examples/call-centre/scenario")
    traced = simulate(QUEUEING, scenario, params={"trace": True}, **options)
    results = simulate(QUEUEING, scenario, start="2026-01-05 08:00", **options)

    viewer.open(results.replay())
    assert_same_counts(viewer, visits_by_variant(traced), 0, 750)
    viewer.at(265)
    assert viewer.texts("#clock") == ["Mon 5 Jan 2026 12:25"]
    assert [text.partition(" of ")[2] for text in viewer.texts("[data-pool=agents] .figure")] == [
        "18 busy",
        "20 busy",
    ]
    assert viewer.faults(265) == []


def test_a_line_shows_its_blocked_jobs_and_breakdowns(simulate, viewer):
    stations = {"station": ["cut", "weld"], "servers": [1, 1], "service": [1, 3], "capacity": [None, 3]}
    stations |= {"when_full": ["lose", "block"], "uptime": [None, 20], "repair": [None, 5]}
    tables = {"stations": stations, "routes": {"source": ["cut"], "target": ["weld"]}}
    tables["arrivals"] = {"station": ["cut"], "rate": ["unlimited"]}
    results = simulate(QUEUEING, tables, duration=90, warmup=10, params={"trace": True}, replications=1)

    viewer.open(results.replay())
    assert_same_counts(viewer, visits_by_variant(results), 10, 90)
    alerts = [panel["weld"].get("alert") for [panel] in viewer.at(20.9, 21, 25.9, 26)]
    assert alerts == [None, "1 broken down", "1 broken down", None]  # It has worked for 20 from epoch 1.
    assert viewer.at(20.5)[0][0]["cut"]["blocked"] == 1


@pytest.mark.parametrize("kernel", ["compiled", pytest.param("original", marks=pytest.mark.slow)])
def test_a_simpy_clinic_has_the_counts_of_its_visits_and_the_content_of_its_container(
    simulate, cell, viewer, kernel
):
    clinic, options = cell(CLINIC).clinic, {"sweep": {"doctors": [2, 3]}, "warmup": 150, "simpy": kernel}
    viewer.open(simulate(clinic, **options).replay())

    assert_same_counts(viewer, visits_by_variant(simulate(clinic, monitor="visits", **options)), 150, 600)
    assert [panels[0]["vaccines"]["stock"] for panels in viewer.at(150, 199.9, 200, 599)] == [15, 15, 25, 55]
    assert viewer.page.locator(".routes path").count() == 2
    assert viewer.faults(400) == []


class Press(SimPyNode):
    """The first gets a part every 1, and each takes 2 over one."""

    def initialize(self):
        import simpy

        self.tool = simpy.Resource(self.env)
        self.env.process(self.feed())

    def feed(self):
        while True:
            if self.predecessors("flow"):
                yield self.inbox.get()
            else:
                yield self.env.timeout(1)
            self.env.process(self.part())

    def part(self):
        with self.tool.request() as turn:
            yield turn
            yield self.env.timeout(2)
        self.dlogger.count("parts")
        for node, simproc in self.successors("flow"):
            self.send_event(node, simproc, self.env.now, None)


def test_simpy_nodes_show_the_queues_of_their_resources(simulate, viewer):
    results = simulate(Press, tanks(["one", "two"], [(0, 1)]), duration=12, replications=1)
    [[early], [late]] = viewer.open(results.replay()).at(2.5, 10.5)
    assert early == {"one": {"waiting": 1, "serving": 1}, "two": {"waiting": 0, "serving": 0}}
    assert late == {"one": {"waiting": 5, "serving": 1}, "two": {"waiting": 0, "serving": 1}}
    assert viewer.page.locator(".routes path").count() == 1


FRAME_TIMES = """() => new Promise(done => {
  const times = [];
  const request = requestAnimationFrame;
  window.requestAnimationFrame = step => request(now => {
    const began = performance.now();
    step(now);
    times.push(performance.now() - began);
    if (times.length === 40) done(times);
  });
  document.getElementById("play").click();
})"""


def test_a_day_of_5000_jobs_is_small_and_plays_smoothly(simulate, cell, viewer):
    day = {"gap": 1440 / 5000, "until": 1440}
    path = simulate(cell(CLINIC).clinic, params=day, sweep={"doctors": [2, 3]}, replications=1).replay()
    assert path.stat().st_size < 1e6

    viewer.open(path).at(1000)
    assert np.median(viewer.page.evaluate(FRAME_TIMES)) < 8  # Half of a frame, in milliseconds.
    viewer.page.click("text=Pause")
    paused_at = viewer.page.input_value("#time")
    viewer.page.wait_for_timeout(100)
    assert 1000 < float(paused_at) < 1440 and viewer.page.input_value("#time") == paused_at


def test_a_long_run_is_cut_to_a_window_that_it_names(simulate, cell, viewer):
    def ticking():
        import simpy

        def work():
            while True:
                with press.request() as turn:
                    yield turn
                    yield env.timeout(1)

        env = simpy.Environment()
        press = simpy.Resource(env)
        env.process(work())
        env.run(60_000)

    results = simulate(ticking, warmup=500, replications=1)
    [note] = viewer.open(results.replay()).texts("#window")
    assert note.startswith(
        "From 500 to 40,000, after the warm-up, of a run that goes on to 60,000. No more fits"
    )
    assert note.endswith("--from 40000 shows what follows.")
    assert [panel["press"]["serving"] for [panel] in viewer.at(500, 40_000)] == [1, 1]


def test_the_outage_shows_the_stock_of_each_period_and_the_shutdown(simulate, viewer):
    folder = ROOT / "examples/outage"
    variants = {"one": {}, "two": {"scenario": str(folder / "two_sources")}}
    options = {"duration": 160, "warmup": 40, "replications": 1, "params": {"record": True}}
    results = simulate(SUPPLY_CHAIN, str(folder / "one_source"), variants=variants, **options)
    periods = results.table("periods").set_index(["variant", "period", "stage"]).sort_index()

    times = [40, 99.9, 100, 122.5, 129, 130, 159]
    for time, panels in zip(times, viewer.open(results.replay()).at(*times), strict=True):
        for variant, shown in zip(variants, panels, strict=True):
            rows = periods.loc[variant, int(time)]
            net = {stage: each["stock"] - each.get("short", 0) for stage, each in shown.items()}
            assert net == pytest.approx((rows["inventory_level"] - rows["lost_sales"]).to_dict(), abs=1)
            assert ("alert" in shown["motor_works"]) == (100 <= time < 130)
    lost = periods.query("period >= 40").groupby("variant")["lost_sales"].sum()
    assert viewer.texts("[data-total^=Demand]") == [f"{total:,.0f}" for total in lost]
    assert viewer.faults(122) == []


class Tank(Node):
    """Its level is its number times the epoch, and it is open from each epoch for half a unit."""

    def on_events(self, simproc, events):
        self.wakeup(self.epoch + 1)
        self.dlogger.level("depth", float(self.data["number"][0]) * self.epoch)
        self.dlogger.interval("open", self.epoch, self.epoch + 0.5, 2)
        self.dlogger.count("checks", 1, "by day")
        self.dlogger.count("checks", 1, "by night")


def tanks(names, links):
    edges = {
        "source_key": [names[one] for one, _ in links],
        "target_key": [names[other] for _, other in links],
    }
    return {"vertices": {"key": names, "number": range(len(names))}, "edges": edges}


def test_any_network_is_shaded_by_a_level_and_its_names_stay_text(simulate, viewer):
    names = ["</script><img src=x>", "<!-- & {{ 7 * 7 }}", "__proto__", "Zürich 東京"]
    results = simulate(Tank, tanks(names, [(0, 1), (1, 2), (0, 2), (2, 3)]), duration=10, workers=2)

    def levels(level, *times):
        viewer.open(results.replay(level=level))
        read = """times => times.map(time => {
          Object.assign(document.getElementById("time"), {value: time}).dispatchEvent(new Event("input"));
          return [...document.querySelectorAll(".place b")].map(each => Number(each.textContent));
        })"""
        return viewer.page.evaluate(read, times)

    assert levels("open", 3.2, 3.7) == [[2] * 4, [0] * 4]
    assert levels("checks", 3.2) == [[8] * 4]
    assert levels(None, 0, 3.5) == [[0] * 4, [0, 3, 6, 9]]
    shades = viewer.page.locator(".place").evaluate_all("all => all.map(each => each.style.background)")
    assert shades[0] != shades[1] != shades[3]
    assert viewer.texts(".place h3") == names and viewer.page.locator("img").count() == 0
    assert viewer.faults(9) == []


def test_a_replication_is_shown_with_the_inputs_that_it_drew(simulate, viewer):
    uncertain = {"vertices.low.number": {"min": 100, "max": 900}}
    tables = tanks(["high", "low"], [(0, 1)])
    tables["vertices"]["number"] = [0.0, 1.5]
    results = simulate(Tank, tables, duration=2, uncertain=uncertain)
    second = results.by_replication().iloc[1]
    [[shown]] = viewer.open(results.replay(second["repid"])).at(1)
    assert shown["low"]["level"] == pytest.approx(second["vertices.low.number"], abs=0.51)


@pytest.mark.parametrize(
    ("count", "links", "form"),
    [
        (30, [(at, at + 1) for at in range(29)], "as-grid"),
        (25, [(0, at) for at in range(1, 25)], "as-tiers"),
        (300, [(at // 3, at) for at in range(1, 300)], "as-tiles"),
    ],
)
def test_a_long_a_wide_and_a_large_network_lay_themselves_out(simulate, viewer, count, links, form):
    names = [f"distribution_centre_{at}" for at in range(count)]
    viewer.open(simulate(Tank, tanks(names, links), duration=5, replications=1).replay())
    assert viewer.page.locator(f".{form} [data-place]").count() == count
    assert viewer.faults(4) == []


def test_a_job_that_gives_way_is_said_to_be_interrupted(simulate, viewer):
    tables = {"stations": {"station": ["ward"], "servers": [1], "service": [10], "preemption": ["resume"]}}
    tables["arrivals"] = {"station": ["ward"] * 3, "class": ["mild", "urgent", "mild"], "time": [1, 4, 5]}
    tables["classes"] = {"class": ["urgent", "mild"], "priority": [0, 1]}
    viewer.open(simulate(QUEUEING, tables, duration=40, replications=1).replay())
    alerts = [panel["ward"].get("alert") for [panel] in viewer.at(3, 4, 13, 14)]
    assert alerts == [None, "1 interrupted", "1 interrupted", None]
