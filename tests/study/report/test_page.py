"""The report of real runs, as a browser shows it."""

import json
from xml.etree import ElementTree

import pytest
from scipy.stats import ttest_rel

from disco_core.experiment import load_results, run_experiment
from disco_core.study.report.page import page_of
from disco_core.study.report.parts.comparison import comparison_svg
from disco_pipeline.cli import main
from tests.support.projects import MODEL, write_project

# The machine at position p logs a cost of price × p, and each logs noise that all variants share.
NODES = """
from disco_core import Node


class Machine(Node):
    def initialize(self, price=1.0, luck=0.0, colour="red", broken=False, metric="cost"):
        self.price, self.luck, self.broken, self.metric = price, luck, broken, metric

    def on_events(self, simproc, events):
        if self.broken:
            raise ValueError("<img src=x> broke \\x00")
        cost = self.price * float(self.data["position"][0]) + self.stream("noise").random() / 100
        cost += self.luck * self.stream(f"luck {self.luck}").normal(0, 1)
        self.dlogger.level(self.metric, cost)
        self.dlogger.level("output", self.price)
"""
NAMES = ["<script>", "</title></svg><script>alert(1)</script>", "Ünï & cødé " + "long" * 60, "last"]


def project(folder, metrics="{cost: {better: lower}}", **experiment):
    file = write_project(folder, nodes=NODES, **{"replications": 4, "warmup": 25} | experiment)
    (folder / "model/model.yml").write_text(f"{MODEL}metrics: {metrics}\n")
    vertices = "".join(f"{name},{position}\n" for position, name in zip([4, 3, 2, 1], NAMES, strict=True))
    (folder / "scenario/vertices.csv").write_text(f"key,position\n{vertices}", "utf-8")
    edges = "".join(f"{name},last\n" for name in NAMES[:-1])
    (folder / "scenario/edges.csv").write_text(f"source_key,target_key\n{edges}", "utf-8")
    return file


def run(folder, **options):
    return run_experiment(project(folder, **options), home=folder / "home", backend="inline")


def prices(**by_variant):
    return {name: {"price": price} for name, price in by_variant.items()}


@pytest.fixture
def show(page, tmp_path):
    """Runs an experiment and opens its report. Returns a function from a selector to its texts."""

    def show(**options):
        page.goto(run(tmp_path, **options).report.as_uri())
        return lambda selector: [
            " ".join(text.split()) for text in page.locator(selector).all_text_contents()
        ]

    return show


def test_the_report_shows_its_figures_offline_and_names_as_text(page, show):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    texts = show(variants=prices(dear=2, cheap=1))

    assert requests == [page.url]
    assert page.locator("script, img, link").count() == 0
    assert texts("h1") == ["Choose “cheap”: it has the lowest cost"]
    for section in ("time", "network"):
        assert page.locator(f"#{section} svg").first.bounding_box()["height"] > 80
    assert texts("#comparison tr:last-child td:last-child") == ["−10 better"]
    assert page.locator("#time .line").count() == page.locator("#time .band").count() == 2
    assert "<script>" in texts(".vertex text")
    assert texts("#worst td:first-child")[:2] == NAMES[:2]
    assert "price = 2" in texts("#provenance td")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_warm_up_covers_its_share_of_the_time_axis(page, show):
    show(duration=100, warmup=25)
    warmup, axis = (page.locator(f"#time svg .{name}").first.bounding_box() for name in ("span", "axis"))
    assert warmup["width"] / axis["width"] == pytest.approx(0.25, abs=0.01)


def test_the_reader_picks_the_metric_that_shades_the_network(page, show):
    def lightness():
        script = (
            "all => all.map(rect => getComputedStyle(rect).fill.match(/\\d+/g).reduce((a, b) => +a + +b))"
        )
        return page.locator(".vertex rect").evaluate_all(script)

    show(metrics="{cost: {better: lower}, output: {}}")
    assert lightness() == sorted(set(lightness()))
    page.click("label:text('Output')")
    assert len(set(lightness())) == 1


BOTH = "{cost: {better: lower}, output: {better: higher}}"


@pytest.mark.parametrize(
    ("options", "headline", "certainty"),
    [
        ({"metrics": "[output]"}, "Output is 4", "95%"),
        (
            {"variants": prices(a=1, b=2), "replications": 1},
            "“a” seems to have the lowest cost",
            "One replication",
        ),
        ({"variants": prices(a=1, b=1)}, "No variant is clearly better", "chance"),
        ({"variants": prices(a=2, b=1, c=1)}, "Choose “b” or “c”: they tie for the lowest cost", "95%"),
        (
            {"variants": prices(a=1, b=2), "metrics": BOTH},
            "For the lowest cost, keep “a”; for the highest output, choose “b”",
            "95%",
        ),
        (
            {"variants": prices(a=1, b=2), "metrics": "[]"},
            "“b” has the highest output and cost",
            "do not say",
        ),
        (
            {"variants": prices(a=1, b=2, c=3), "expect": {"output": {"min": 6, "max": 20}}},
            "Choose “b”: of those that meet the expectations, it has the lowest cost",
            "95%",
        ),
        (
            {"variants": prices(a=1, b=2), "expect": {"cost": {"min": 15}}},
            "Only “b” meets the expectations",
            "95%",
        ),
        (
            {"variants": prices(a=1, b=2), "expect": {"cost": {"max": 1}}},
            "No variant meets the expectations; “a” has the lowest cost",
            "No variant meets",
        ),
        (
            {"sweep": {"price": list(range(12, 0, -1)), "colour": ["red", "blue"]}, "replications": 2},
            "Choose “price = 1, colour = red” or “price = 1, colour = blue”: they tie for the lowest cost",
            "95%",
        ),
    ],
)
def test_the_headline_claims_what_the_replications_support(show, options, headline, certainty):
    texts = show(**options)
    assert texts("h1") == [headline]
    assert certainty in texts("header")[0]


def test_a_variant_is_called_best_just_when_a_paired_t_test_agrees(tmp_path):
    variants, calls = {"a": {"luck": 1}, "b": {"luck": 2, "price": 1.4}}, set()
    for seed in range(8):
        results = run(tmp_path, variants=variants, seed=seed)
        a, b = ([r.metrics["cost"] for r in results.replications if r.variant == name] for name in variants)
        called = "it has the lowest cost" in results.report.read_text("utf-8")
        assert called == (ttest_rel(a, b).pvalue < 0.05)
        calls.add(called)
    assert calls == {True, False}


def test_a_failed_baseline_is_shown_with_its_error(show):
    texts = show(variants={"bad": {"broken": True}, "good": {}}, replications=2)
    assert texts("h1") == ["Only “good” has results"]
    assert "2 of the 4 replications did not finish" in texts(".certainty")[0]
    assert "line.bad.0000, line.bad.0001" in texts("#unfinished")[0]
    assert "<img src=x> broke" in texts("#unfinished pre")[0]


def test_a_variant_that_failed_wholly_is_neither_beaten_nor_said_to_miss(show):
    variants = prices(a=1, b=2) | {"bad": {"broken": True}}
    texts = show(variants=variants, expect={"cost": {"max": 100}}, replications=2)
    assert texts("h1") == ["Keep “a”: it has the lowest cost"]
    assert "Nothing is known of “bad”" in texts(".certainty")[0]
    assert texts("#expectations td:last-child") == ["met", "met", "no result to judge"]


def test_one_replication_speaks_of_no_interval_but_to_say_that_it_has_none(show):
    texts = show(sweep={"price": [1, 2], "luck": [0, 1]}, expect={"cost": {"max": 100}}, replications=1)
    assert [text for text in texts("p, summary, th") if "interval" in text or "95%" in text] == []


def test_a_difference_has_one_interval_even_if_a_variant_is_out_of_the_running(show):
    variants = {"a": {"luck": 0.1, "price": 2}, "b": {"luck": 0.2}, "c": {"price": 9}}
    texts = show(variants=variants, expect={"output": {"max": 20}})
    difference = texts("#comparison figure:first-of-type td:last-child")[1]
    assert f"than the baseline by {difference.lstrip('−').removesuffix(' better')}." in texts(".card")[0]


def test_a_sweep_has_a_grid_a_chart_for_each_param_and_its_trade_off(page, show):
    texts = show(sweep={"price": [3, 1, 2, 4, 5, 6], "colour": list("wxyz")}, metrics=BOTH, replications=2)
    cost = page.locator("#sweep table").first
    rows = [row.locator(".number").all_text_contents() for row in cost.locator("tr:has(td)").all()]
    assert [[round(float(cell.strip("★≈ ").split()[0])) for cell in row] for row in rows] == [
        [10 * price] * 4 for price in (3, 1, 2, 4, 5, 6)
    ]
    assert [cell[0] for cell in rows[1]] == list("★≈≈≈")
    assert texts("#sweep figcaption")[:2] == ["Cost against price", "Cost against colour"]
    assert page.locator("#comparison table").last.locator("tbody tr").count() == 24
    assert page.locator("#trade-offs .dot").count() == 24


def test_a_trade_off_lists_only_the_variants_that_nothing_beats(page, tmp_path):
    file = project(tmp_path, BOTH, variants=prices(low=1, high=3) | {"wasteful": {"price": 2, "luck": 9}})
    (tmp_path / "model/nodes.py").write_text(NODES.replace("cost += self.luck *", "cost += self.luck or 0 *"))
    page.goto(run_experiment(file, home=tmp_path / "home", backend="inline").report.as_uri())
    assert page.locator("#trade-offs td:first-child").all_text_contents() == ["low", "high"]
    assert sorted(page.locator("#trade-offs .name").all_text_contents()) == ["high", "low", "wasteful"]


def test_the_reader_picks_the_variant_whose_network_is_shown(page, show):
    show(variants=prices(dear=2, cheap=1))
    for variant, worst in (("cheap", 4), ("dear", 8)):
        page.click(f"#network label:text('{variant}')")
        assert page.locator("#network svg:visible").count() == 1
        hint = page.locator(".view:visible .vertex title").first.text_content()
        assert round(float(hint.split()[-1])) == worst


def test_a_run_in_which_all_fails_still_has_a_report(show):
    assert show(params={"broken": True})("h1") == ["No replication has finished"]


@pytest.mark.parametrize("price", [0, -1e-30, 1e100])
def test_extreme_values_leave_every_coordinate_a_number(page, show, price):
    show(variants=prices(a=price, b=2 * price), metrics=BOTH)
    values = page.locator("svg *").evaluate_all(
        "all => all.flatMap(e => [...e.attributes].map(a => a.value))"
    )
    assert values and not [value for value in values if "nan" in value or "inf" in value]


def test_the_report_is_rewritten_only_when_something_changed(tmp_path):
    written = run(tmp_path).latest_report.stat()
    assert run(tmp_path).latest_report.stat().st_ino == written.st_ino
    assert "5 of 5" in run(tmp_path, replications=5).report.read_text("utf-8")


def test_a_store_that_lost_the_scenario_costs_only_the_network(tmp_path):
    results = run(tmp_path)
    results.home.blobs.delete_all("scenarios")
    report = page_of(load_results("line", results.home), "")
    assert 'id="time"' in report and 'id="network"' not in report


def test_the_command_line_names_the_report(tmp_path, capfd):
    command = ["run", str(project(tmp_path)), "--home", str(tmp_path / "home"), "--backend", "inline"]
    report = tmp_path / "home/experiments/line/report.html"
    assert main(command) == 0
    assert str(report) in capfd.readouterr().out
    assert main([*command, "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["report"] == str(report)


@pytest.mark.parametrize("variants", [prices(a=1), prices(a=1, b=2)])
def test_the_comparison_stands_alone_as_svg(tmp_path, variants):
    svg = ElementTree.fromstring(
        comparison_svg(run(tmp_path, variants=variants, params={"metric": "<b>&\x01"}, metrics="[]"))
    )
    assert "<b>&\ufffd" in [text.text for text in svg.iterfind(".//{*}text")]
    assert len(svg.findall(".//{*}circle")) == 2 * len(variants)


SPLIT = """
from disco_core import Node


class Machine(Node):
    def initialize(self, price=1.0):
        self.price = price

    def on_events(self, simproc, events):
        position = float(self.data["position"][0])
        self.dlogger.ratio("busy", position, 10, at=50)
        self.dlogger.ratio("down", 7 * (position == 2), 10, at=50)
        for kind, factor in (("<b>", 1), ("slow", 3)):
            self.dlogger.level(f"cost[{kind}]", factor * self.price)
        self.dlogger.level("rent", self.price)
        self.dlogger.level("wages", 3)
        self.dlogger.interval("outage", 50, 75)
"""
SECTIONS = """{busy: {percent: true}, down: {percent: true}}
report:
  - {title: Time, lines: [rent, "cost[*]", absent], mark: outage}
  - {title: Parts, bars: [rent, wages, absent]}
  - {title: Machines, by: key, bars: [busy, down], rest: idle, rank: [busy, down], leader: bottleneck}
  - {title: Broken, by: key, table: [down], only: down}
  - {title: Kinds, by: subscript, table: [cost]}
  - {title: Unwanted, when: absent, lines: [rent]}
  - {title: Empty, table: [absent]}
"""


def test_a_model_adds_sections_of_its_own(page, tmp_path):
    file = project(tmp_path, SECTIONS, variants=prices(dear=2, cheap=1))
    (tmp_path / "model/nodes.py").write_text(SPLIT)
    page.goto(run_experiment(file, home=tmp_path / "home", backend="inline").report.as_uri())
    titles = page.locator("section:not([id]) h2").all_text_contents()
    assert titles == ["Time", "Parts", "Machines", "Broken", "Kinds"]
    time, parts, machines, broken, kinds = page.locator("section:not([id])").all()

    def rows(section):
        return [
            row.locator("td:not(.strip)").all_text_contents() for row in section.locator("tr:has(td)").all()
        ]

    assert time.locator("figcaption").all_text_contents() == ["Rent", "Cost: dear", "Cost: cheap"]
    assert time.locator(".line").count() == 6
    assert [time.locator(".span").nth(1).get_attribute(name) for name in ("x", "width")] == ["50.0%", "25.0%"]
    assert rows(parts) == [["dear", "8", "12"], ["cheap", "4", "12"]]
    widths = [each.bounding_box()["width"] for each in parts.locator(".bar").all()]
    assert [8 * width / widths[0] for width in widths] == pytest.approx([8, 12, 4, 12], rel=0.02)
    assert rows(machines)[0] == ["<script>", "40%", "0%", "60%"]
    assert rows(machines)[2][0].endswith(" bottleneck")
    assert rows(machines)[2][1:] == ["20%", "70%", "10%"]
    assert [row[1] for row in rows(broken)] == ["70%", "70%"]
    assert rows(kinds) == [["<b>", "8"], ["slow", "24"], ["<b>", "4"], ["slow", "12"]]
