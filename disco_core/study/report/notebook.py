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
from disco_core.study.report.markup import render
from disco_core.study.report.measures import Measure, main_measures, measure_of
from disco_core.study.report.parts.charts import distribution_chart, sweep_chart, swept_names
from disco_core.study.report.parts.comparison import comparison_svg, rows_of
from disco_core.study.report.parts.timeline import COLOURS, colour_variants, timeline_of
from disco_core.study.report.parts.verdict import verdict_of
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
        return Plot("Variants", comparison_svg(self, [self._measure(metric) for metric in metrics]))

    def plot_sweep(self, metric: str, against: str | None = None) -> Plot:
        """A metric's mean and 95% interval against a param or a cell, with a line for each other setting.

        By default that is the one with the most values. Raises InputError if the variants agree in it.
        """
        measure, swept = self._measure(metric), against or next(iter(swept_names(self)), None)
        if swept is None:
            raise InputError(f'No param or cell of "{self.experiment.name}" has several values. Add a sweep.')
        chart = sweep_chart(self, measure, swept)
        colours = dict(zip((curve.variant for curve in chart.curves), COLOURS, strict=False))
        note = self._note("Means", ", with their 95% intervals")
        return self._plot(chart.title, note, colours, len(chart.curves), chart=chart)

    def plot_over_time(self, metric: str) -> Plot:
        """A metric's mean against simulated time, in its 95% band, with the warm-up marked."""
        measure = self._measure(metric)
        if self.kinds[metric] == "percentile":
            raise InputError(f'"{metric}" is of a whole replication. Plot "{metric.rpartition(".p")[0]}".')
        if not self.has_curve(metric):
            raise InputError(f'"{metric}" is of a whole replication, and has no course over time.')
        colours = self._colours(measure)
        timeline = timeline_of(self, measure, colours)
        figures = "Means over the replications"
        if timeline.rate:
            figures += f", {timeline.rate}"
        note = self._note(figures, ", in their 95% bands")
        return self._plot(
            f"{measure.title} over time", note, colours, len(timeline.curves), timeline=timeline
        )

    def plot_distribution(self, tally: str) -> Plot:
        """For each value, the share of a tally's observations that are no greater, for each variant.

        Only a tally that has `percentiles` keeps its distribution; any other metric is an InputError.
        """
        measure = self._measure(tally)
        if self.kinds[tally] != "tally":
            raise InputError(f'"{tally}" is a {self.kinds[tally]}; only a tally has a distribution.')
        if not ranks_of(tally, next(iter(self.plan.jobs.values())).percentiles):
            raise InputError(
                f'The distribution of "{tally}" was not kept. Run again with percentiles: '
                f"{{{family_of(tally)}: [95]}}."
            )
        colours = self._colours(measure)
        chart = distribution_chart(self, measure, list(colours))
        if not chart:
            raise InputError(f'The results of "{self.experiment.name}" lack the distribution. Run it again.')
        note = "The share of the observations at or below each value"
        return self._plot(chart.title, note, colours, len(chart.curves), chart=chart)

    def replay(
        self,
        only: str | Sequence[str] = (),
        *,
        start: float | None = None,
        until: float | None = None,
        level: str | None = None,
        output: str | Path | None = None,
    ) -> Path:
        """Runs one or two replications again, writes them as a page to watch, and returns its path.

        `only` is a repid or a variant, or two of them; by default the baseline and its best rival. The window
        is from `start`, by default the warm-up's end, `until` an epoch or as far as fits. `level` is a metric
        to shade the network by. The page goes to `output`, or else into the home. Raises InputError if a
        replication has not finished, or goes otherwise since the model has changed.
        """
        from disco_core.study.report.replay.page import replay_page

        if isinstance(only, str):
            only = [only]
        return self.write_replay(replay_page(self, only or (), start, until, level).html, output)

    def __repr__(self) -> str:
        counts = f"{self.finished_count:,} of {len(self.replications):,} replications finished"
        sentences = [f'Results of "{self.experiment.name}": {counts}']
        if self.estimates:
            sentences.append(verdict_of(self, main_measures(self)).headline.rstrip("."))
        if self.warnings:
            sentences.append(f"Warnings: {len(self.warnings)}")
        return f"<{'. '.join(sentences)}.>"

    def _repr_html_(self) -> str:
        measures, variants = main_measures(self), list(self.plan.jobs)[:MAX_TABLE_ROWS]
        return render(
            "notebook.html",
            results=self,
            verdict=verdict_of(self, measures),
            measures=measures,
            rows=list(zip(variants, *(rows_of(self, each, variants) for each in measures), strict=True)),
            other_metrics=len({each.metric for each in self.estimates}) - len(measures),
            error=next((each for each in self.replications.unfinished() if each.error), None),
        )

    def _measure(self, metric: str) -> Measure:
        known = list(dict.fromkeys(each.metric for each in self.estimates if each.mean is not None))
        if metric not in known:
            hint = (
                how_to_ask(self, metric)
                or suggestion(metric, known)
                or f" It has {', '.join(known) or 'none':.300}."
            )
            raise InputError(f'"{self.experiment.name}" has no value of a metric "{metric}".{hint}')
        return measure_of(self, metric)

    def _note(self, figures: str, intervals: str) -> str:
        if self.rounds > 1 and not self.exact:
            return figures + intervals
        return figures

    def _colours(self, measure: Measure) -> dict[str, str]:
        return colour_variants(self, [each.leader.variant for each in verdict_of(self, [measure]).findings])

    def _plot(self, title: str, note: str, colours: dict[str, str], lines: int, **drawn: object) -> Plot:
        legend = {}
        if lines > 1 or len(colours) > 1:
            legend = colours
        context = {"title": title, "note": note, "colours": colours, "legend": legend, **drawn}
        return Plot(
            title, render("plot.svg", experiment=self.experiment, others=lines - len(colours), **context)
        )


def load_results(name: str, home: Home | str | Path | None = None) -> Results:
    """The results of an experiment as they stand now, by the plan that it was last started with.

    It runs nothing. `home` defaults to DISCO_HOME, or else `.disco`. Raises InputError if no experiment
    of that name was run there.
    """
    return read_back(Results, name, Home.of(home)).hold()
