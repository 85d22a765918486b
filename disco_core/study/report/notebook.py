"""Results as a user holds them: they show themselves as a table, and draw the report's plots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from disco_core.errors import InputError, suggestion
from disco_core.kernel.output.percentiles import family_of, ranks_of
from disco_core.study.analysis.loading import read_back
from disco_core.study.analysis.percentiles import how_to_ask
from disco_core.study.home.home import Home
from disco_core.study.report.answer import Answer
from disco_core.study.report.elements.chart import Chart
from disco_core.study.report.elements.markup import render
from disco_core.study.report.inputs.design import DesignView
from disco_core.study.report.parts.comparison import change_of, comparison_svg
from disco_core.study.report.parts.distributions import distribution_chart
from disco_core.study.report.parts.swept import Swept
from disco_core.study.report.parts.timeline import by_variant, time_note
from disco_core.study.report.publish import Published

MAX_TABLE_ROWS = 60


@dataclass(frozen=True, repr=False)
class Plot:
    """A picture that a notebook shows. `svg` is a whole document."""

    title: str
    svg: str

    def save(self, path: str | Path) -> None:
        """Writes the picture. Raises InputError unless the file's name ends in .svg."""
        if Path(path).suffix.lower() != ".svg":
            raise InputError(f"{path}: a plot is saved as SVG, so end the file's name in .svg.")
        Path(path).write_text(self.svg, "utf-8")

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return f'<Plot "{self.title}"; save("plot.svg") writes it>'


class Results(Published):
    """What an experiment found, as `run_experiment` and `load_results` return it.

    `replications` holds each one's outcome, and the statistics cover those that finished. A notebook shows
    it as a table of the variants. Each `plot_` method returns a picture that a notebook shows, and that has
    `svg` and `save(path)`. It raises InputError for a metric that has no value.
    """

    def plot_variants(self, *metrics: str) -> Plot:
        """Each variant's mean, and its paired difference from the first with the 95% interval.

        With no metrics named, it shows the main ones.
        """
        self._refuse_design()
        for metric in metrics:
            self._require(metric)
        return Plot("Variants", comparison_svg(self, metrics))

    def plot_sweep(self, metric: str, against: str | None = None) -> Plot:
        """A metric's mean and 95% interval against a param or a cell, with a line for each other setting.

        By default that is the one with the most values. Raises InputError if the variants agree in it.
        """
        answer = self._answer_on(metric)
        swept = Swept(answer.figures)
        if not (against or swept.names):
            raise InputError(f'No param or cell of "{self.experiment.name}" has several values. Add a sweep.')
        chart = swept.chart(answer.standings.findings[0], against or swept.names[0])
        if answer.figures.has_intervals:
            return _plot(chart, "Means, with their 95% intervals.")
        return _plot(chart, "Means.")

    def plot_over_time(self, metric: str) -> Plot:
        """A metric's mean against simulated time, in its 95% band, with the warm-up marked."""
        answer = self._answer_on(metric)
        if self.kinds[metric] == "percentile":
            raise InputError(f'"{metric}" is of a whole replication. Plot "{metric.rpartition(".p")[0]}".')
        if not self.has_curve(metric):
            raise InputError(f'"{metric}" is of a whole replication, and has no course over time.')
        chart = by_variant(answer, answer.figures.measure(metric))
        return _plot(
            chart._replace(title=f"{chart.title} over time"), time_note(answer), answer.standings.left_out()
        )

    def plot_distribution(self, tally: str) -> Plot:
        """For each value, the share of a tally's observations that are no greater, for each variant.

        Only a tally that has `percentiles` keeps its distribution; any other metric is an InputError.
        """
        answer = self._answer_on(tally)
        if self.kinds[tally] != "tally":
            raise InputError(f'"{tally}" is a {self.kinds[tally]}; only a tally has a distribution.')
        if not ranks_of(tally, next(iter(self.plan.jobs.values())).percentiles):
            raise InputError(
                f'The distribution of "{tally}" was not kept. Run again with percentiles: '
                f"{{{family_of(tally)}: [95]}}."
            )
        chart = distribution_chart(answer.standings, answer.figures.measure(tally))
        if not chart:
            raise InputError(f'The results of "{self.experiment.name}" lack the distribution. Run it again.')
        return _plot(
            chart, "The share of the observations at or below each value.", answer.standings.left_out()
        )

    def replay(
        self,
        only: str | Sequence[str] = (),
        *,
        start: float | str | None = None,
        until: float | str | None = None,
        level: str | None = None,
        output: str | Path | None = None,
    ) -> Path:
        """Runs one or two replications again, writes them as a page to watch, and returns its path.

        `only` is a repid or a variant, or two of them; by default the baseline and its best rival. The window
        is from `start`, by default the warm-up's end, `until` an epoch or as far as fits. Either may be a
        time of day or a date. `level` is a metric to shade the network by. The page goes to `output`, or else
        into the home. Raises InputError if a replication has not finished, or goes otherwise since the model
        has changed.
        """
        from disco_core.study.report.replay.page import replay_page

        if isinstance(only, str):
            only = [only]
        return self.write_replay(replay_page(self, only or (), start, until, level).html, output)

    def __repr__(self) -> str:
        counts = f"{self.finished_count:,} of {len(self.replications):,} replications finished"
        sentences = [f'Results of "{self.experiment.name}": {counts}']
        if self.design:
            sentences.append(DesignView(self).headline)
        elif self.estimates:
            sentences.append(Answer(self).headline)
        if self.warnings:
            sentences.append(f"Warnings: {len(self.warnings)}")
        return f"<{'. '.join(sentences)}.>"

    def _repr_html_(self) -> str:
        if self.design:
            return DesignView(self).brief().html(self.warnings)
        answer = Answer(self)
        figures = answer.figures
        figures.compare(figures.baseline, [measure.name for measure in figures.main])
        shown = {figures.baseline, *answer.standings.leading[: MAX_TABLE_ROWS - 1]}
        rows = {}
        for variant in figures.variants:
            if variant in shown or len(figures.variants) <= MAX_TABLE_ROWS:
                metrics = [measure.name for measure in figures.main]
                rows[variant] = [
                    (figures.text(variant, each), change_of(figures, variant, each)) for each in metrics
                ]
        error = next((each for each in self.replications.unfinished() if each.error), None)
        return render("notebook.html", results=self, answer=answer, figures=figures, rows=rows, error=error)

    def _answer_on(self, metric: str) -> Answer:
        """One whose leaders are those of this metric."""
        self._require(metric)
        return Answer(self, metric)

    def _refuse_design(self) -> None:
        if self.design:
            raise InputError(
                "The report draws a design by its inputs. For other plots, use by_replication()."
            )

    def _require(self, metric: str) -> None:
        self._refuse_design()
        known = list(dict.fromkeys(each.metric for each in self.estimates if each.mean is not None))
        if metric not in known:
            hint = (
                how_to_ask(self, metric)
                or suggestion(metric, known)
                or f" It has {', '.join(known) or 'none':.300}."
            )
            raise InputError(f'"{self.experiment.name}" has no value of a metric "{metric}".{hint}')


def _plot(chart: Chart, *notes: str) -> Plot:
    lines = [note for note in (*notes, chart.note) if note]
    return Plot(chart.title, render("plot.svg", chart=chart, notes=lines))


def load_results(name: str, home: Home | str | Path | None = None) -> Results:
    """The results of an experiment as they stand now, by the plan that it was last started with.

    It runs nothing. `home` defaults to DISCO_HOME, or else `.disco`. Raises InputError if no experiment
    of that name was run there.
    """
    return read_back(Results, name, Home.of(home)).hold()
