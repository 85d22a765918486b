"""Results and their plots, as a notebook shows them."""

from xml.etree import ElementTree

import numpy as np
import pytest

from disco_core import InputError
from disco_core.experiment import Results, load_results, run_experiment
from tests.support.projects import write_project

SVG = "{http://www.w3.org/2000/svg}"
NODES = """
import numpy as np

from disco_core import Node


class Machine(Node):
    def initialize(self, price=1, colour="red"):
        self.price, self.colour = price, colour

    def on_events(self, simproc, events):
        if self.colour == "broken":
            raise ValueError("<img src=x> broke")
        self.dlogger.level("cost", self.price**2 + 10 * (self.colour == "<b>") + self.rng.random() / 100)
        if self.epoch:
            self.dlogger.tally("size", np.linspace(0, 100, 1001))
            self.dlogger.tally("plain", 1)
        else:
            self.wakeup(50)
"""


def run(folder, **keys):
    file = write_project(folder, machines=1, nodes=NODES, **{"replications": 3, "warmup": 25} | keys)
    return run_experiment(file, home=folder / "home", backend="inline")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    sweep = {"price": [1, 4, 2], "colour": ["red", "<b>"]}
    return run(tmp_path_factory.mktemp("notebook"), sweep=sweep, percentiles={"size": [50]})


def place(element, coordinate):
    return float(element.get(coordinate).rstrip("%"))


def scale(svg, anchor, coordinate):
    """From places to values, by the ticks of one axis."""
    ticks = [
        each
        for each in svg.iter(f"{SVG}text")
        if (each.get("class"), each.get("text-anchor")) == ("tick", anchor)
    ]
    values = [float(each.text.rstrip("%")) for each in ticks]
    return np.poly1d(np.polyfit([place(each, coordinate) for each in ticks], values, 1))


def lines_of(plot):
    """Each line's points by its name, as a reader would take them from the axes."""
    svg = ElementTree.fromstring(plot._repr_svg_())
    x, y, lines = scale(svg, "middle", "x"), scale(svg, "end", "y"), {}
    for line in svg.iterfind(f".//{SVG}path[@class='line']"):
        across, up = np.array([point.split(",") for point in line.get("d")[1:].split()], float).T
        lines[line[0].text] = x(across), y(up)
    return lines


def test_results_show_each_variant_and_its_difference(results):
    for shown in (results, load_results("line", results.home)):
        assert isinstance(shown, Results)
        assert repr(shown).startswith('<Results of "line": 18 of 18 replications finished.')
        table = ElementTree.fromstring(shown._repr_html_().replace("<br>", " ")).find("table")
        header, *rows = (["".join(cell.itertext()) for cell in row] for row in table.iter("tr"))
        cost = {row[0]: row[header.index("cost")] for row in rows}
        assert list(cost) == list(results.plan.jobs)
        assert cost["price=4+colour=red"].startswith("16.0")
        assert cost["price=4+colour=red"].endswith("+15 higher")


def test_a_failure_is_shown_as_text(tmp_path):
    results = run(tmp_path, params={"colour": "broken"})
    assert "&lt;img src=x&gt; broke" in results._repr_html_()
    assert "0 of 3" in repr(results)


def test_a_sweep_has_a_line_for_each_other_setting(results):
    lines = lines_of(results.plot_sweep("cost"))
    assert np.array(lines["colour = red"]) == pytest.approx(np.array([[1, 2, 4], [1, 4, 16]]), abs=0.05)
    assert lines["colour = <b>"][1] == pytest.approx([11, 14, 26], abs=0.05)
    texts = [each.text for each in ElementTree.fromstring(results.plot_sweep("cost", "colour").svg).iter()]
    assert {"red", "<b>", "price = 4"} <= set(texts)


def test_a_sweep_of_factors_on_a_cell_lies_on_a_scale(tmp_path):
    sweep = {"vertices.m0.load": [{"times": factor} for factor in (1, 2, 4)]}
    svg = ElementTree.fromstring(
        run(tmp_path, params={"vertices.*.load": 1}, sweep=sweep).plot_sweep("cost").svg
    )
    at = {each.text: place(each, "x") for each in svg.iter(f"{SVG}text")}
    assert at["× 4"] - at["× 2"] == pytest.approx(2 * (at["× 2"] - at["× 1"]), abs=0.3)


def test_the_distribution_of_even_values_is_a_diagonal(results):
    values, percent = lines_of(results.plot_distribution("size"))["price = 1, colour = red"]
    assert len(values) > 100
    assert percent == pytest.approx(values, abs=1.5)
    assert "Distribution of size" in results.report.read_text()


def test_the_warm_up_is_marked_over_time(results):
    plot = results.plot_over_time("cost")
    assert lines_of(plot)["price = 2, colour = red"][1] == pytest.approx(np.full(100, 4), abs=0.05)
    svg = ElementTree.fromstring(plot.svg)
    shade = svg.find(f".//{SVG}rect[@class='span']")
    assert scale(svg, "middle", "x")(place(shade, "x") + place(shade, "width")) == pytest.approx(25, abs=0.1)


def test_a_plot_is_saved_as_svg(results, tmp_path):
    plot = results.plot_variants("cost")
    plot.save(tmp_path / "variants.svg")
    rows = ElementTree.parse(tmp_path / "variants.svg").findall(f".//{SVG}g[@class='row']")
    assert [row[0].text for row in rows] == [
        f"price = {price}, colour = {colour}" for price in (1, 4, 2) for colour in ("red", "<b>")
    ]
    with pytest.raises(InputError, match="saved as SVG"):
        plot.save(tmp_path / "variants.png")


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("variants", ["cots"], 'Did you mean "cost"'),
        ("sweep", ["cost", "prise"], 'Did you mean "price"'),
        ("sweep", ["size.p99"], r"percentiles: \{size: \[99\]\}"),
        ("over_time", ["size.p50"], 'Plot "size"'),
        ("distribution", ["cost"], "only a tally"),
        ("distribution", ["plain"], r"percentiles: \{plain: \[95\]\}"),
    ],
)
def test_what_cannot_be_drawn_is_explained(results, method, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(results, f"plot_{method}")(*arguments)
