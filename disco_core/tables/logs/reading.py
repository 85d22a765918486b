"""From a log's cells to its visits, step by step."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from disco_core.errors import InputError
from disco_core.tables.arrays import Mask, to_numpy
from disco_core.tables.logs.clocks import Clocks
from disco_core.tables.logs.files import Cells, read_cells
from disco_core.tables.logs.journeys import linked, without_markers
from disco_core.tables.logs.layouts import ONLY_STATION, visits_of_events, visits_of_steps
from disco_core.tables.logs.log import (
    DAY_S,
    DURATIONS,
    MOMENTS,
    OUTCOMES,
    ROLES,
    Account,
    Log,
    LogOptions,
    Reading,
)
from disco_core.tables.logs.moments import BLANK, Times, read_durations
from disco_core.tables.logs.outcomes import describe_outcomes, require_known, stated_outcomes
from disco_core.tables.logs.roles import Roles, flag
from disco_core.tables.logs.tidying import tidied
from disco_core.tables.logs.titles import plain_titles
from disco_core.tables.logs.visits import (
    in_order,
    resolution_of,
    with_durations,
    with_outcomes,
    without_strays,
)
from disco_core.tables.logs.where import Condition, Operand, Weekdays
from disco_core.tables.spellings import commonest_spellings, letters
from disco_core.tables.text import squash
from disco_core.tables.times import SECONDS

_NOBODY = re.compile(r"no(server|agent|one|body|ne)?|unassigned|unknown|notassigned")
_MOST_UNREADABLE = 0.02
_MOST_STATIONS = 500
_THURSDAY = 3
"""The first day of 1970."""


def read_log(log: Any, options: LogOptions) -> Log:
    """Reads files or a table. Raises InputError, with the flag that settles it, for what is ambiguous."""
    expected = plain_titles() | set(map(squash, options.columns.values())) - {""}
    return log_in(read_cells(log, expected, options.encoding), options)


def log_in(cells: Cells, options: LogOptions) -> Log:
    """As `read_log`, for cells that have been read."""
    if options.time_unit and options.time_unit not in SECONDS:
        raise InputError(
            f"A log cannot be in {options.time_unit}s, which differ in length. Give days or weeks."
        )
    return _Reader(cells, options).read()


class _Reader:
    def __init__(self, cells: Cells, options: LogOptions) -> None:
        self._account = Account(len(cells), notes=[text for grid in cells.grids for text in grid.warnings])
        cells = tidied(cells, self._account)
        self._cells, self._options, self._place = cells, options, cells.place
        self._roles = Roles(cells, options)
        self._clocks = Clocks(cells, self._roles, options, self._account)
        self._meanings = self._clocks.meanings
        self._unreadable = {title: times.unreadable for title, times in self._clocks.columns.items()}

    def read(self) -> Log:
        roles, account, has_unit = self._roles, self._account, self._clocks.has_unit
        kept = self._wanted_rows()
        self._clocks.place_all(kept)
        visits = self._visits(kept)
        # A duration that the user names counts for more than a moment that was only found.
        pairs = {"wait": "start", "service": "end"}
        preferred = {
            role for role, moment in pairs.items() if role in roles.given and moment not in roles.given
        }
        visits = self._without_repeats(with_durations(self._with_bare_services(visits), preferred))
        visits = without_markers(self._with_starts(visits), account)
        if "outcome" in roles.titles and not self._options.abandoned:
            require_known(visits, roles.titles["outcome"], self._place)
        visits = with_outcomes(visits, account)
        self._require_rows(visits)
        resolution = resolution_of(visits, has_unit)
        visits = in_order(visits, max(resolution, 60.0 * has_unit), self._place, account)
        if self._clocks.is_dated:
            visits = without_strays(visits, account)
        has_arrivals = bool((visits["arrival"] < visits["start"]).any()) or "arrival" in roles.titles
        is_unknown = visits["arrival"].isna() & ~visits["job"].duplicated(keep=False)
        if has_arrivals and is_unknown.any():
            account.notes.append(
                f"{int(is_unknown.sum()):,} jobs have no arrival, so they are taken not to have waited."
            )
        visits = linked(visits, has_unit, account)
        visits = account.leave_out(visits, visits["arrival"].isna(), "they have no arrival and no start")
        self._require_rows(visits)
        self._describe(visits)
        return self._log(visits, resolution, has_arrivals)

    def _wanted_rows(self) -> Mask:
        kept = np.ones(len(self._cells), bool)
        for text in self._options.where:
            meets = Condition(text, self._operand, self._clocks.days).rows
            if (kept & ~meets).any():
                self._account.left_out[f"they do not meet --where {text}"] = int((kept & ~meets).sum())
            kept &= meets
            if not kept.any():
                raise InputError(f'{self._place}: no row is left after --where "{text}".')
        if "repid" in self._cells.titles and "variant" in self._cells.titles:
            variants = self._cells["variant"].filter(kept).unique().to_pylist()
            if len(variants) > 1:
                raise InputError(
                    f"{self._place} holds several variants. Give --where 'variant = {variants[0]}'."
                )
        return kept

    def _operand(self, name: str) -> Operand:
        """A column by its title or its role; or the date, the weekday or the hour of each row."""
        word = squash(name)
        if word not in map(squash, self._cells.titles):
            times = self._clocks.first_times()
            if word in ("date", "weekday") and not self._clocks.is_dated:
                raise InputError(f"{self._place} has no dates, so --where cannot choose by {word}.")
            if word == "weekday":
                return Weekdays((times.values // DAY_S + _THURSDAY) % 7)
            if word == "hour":
                return Times("number", times.values % DAY_S // 3600, times.unreadable, "hours")
            if word in ("date", "time"):
                return times
            name = self._roles.titles.get(word, name)
        title = self._cells.title_of(name)
        is_label = title == self._roles.titles.get("date") and self._clocks.runs is not None
        if title in self._clocks.columns and not is_label:
            return self._clocks.columns[title]
        return self._cells[title]

    def _visits(self, kept: Mask) -> pd.DataFrame:
        roles, account = self._roles, self._account
        rows = pd.DataFrame({"row": np.arange(len(kept)), "run": 0})
        if self._clocks.runs is not None:
            rows["run"] = self._clocks.runs
        rows = rows.assign(**self._times(roles.titles), job=self._jobs(rows["run"]))
        for role in ("station", "class", "server", "event"):
            rows[role] = self._names(roles.titles.get(role), role)
        rows["word"] = self._names(roles.titles.get("outcome"), "outcome")
        rows["outcome"] = pd.Categorical.from_codes(np.full(len(rows), -1), OUTCOMES)
        if "outcome" in roles.titles:
            rows["outcome"] = stated_outcomes(
                rows["word"], roles.titles["outcome"], self._options.abandoned, self._place
            )
        steps = {name: self._step(titles) for name, titles in roles.steps.items()}
        rows = self._readable(rows[kept])
        if steps:
            return visits_of_steps(rows, {name: step.loc[rows.index] for name, step in steps.items()})
        if "event" in roles.titles:
            rows["time"] = self._clocks.values[roles.titles["time"]][rows.index]
            return visits_of_events(rows, set(map(letters, self._options.abandoned)), self._place, account)
        rows["job"] = rows["job"].fillna(-1.0 - rows["row"])
        if rows["station"].notna().any():
            return account.leave_out(rows, rows["station"].isna(), "they name no station")
        return rows.assign(station=pd.Categorical.from_codes(np.zeros(len(rows), int), [ONLY_STATION]))

    def _step(self, titles: Mapping[str, str]) -> pd.DataFrame:
        step = pd.DataFrame({role: values for role, values in self._times(titles).items() if role in titles})
        if "server" in titles:
            step["server"] = self._names(titles["server"], "server").astype("string")
        return step

    def _times(self, titles: Mapping[str, str]) -> dict[str, Any]:
        """A column for each moment and each duration, blank where there is no title."""
        blank = np.full(len(self._cells), np.nan)
        times = {role: self._clocks.values.get(titles.get(role, ""), blank) for role in MOMENTS}
        spans = {"wait": times["start"] - times["arrival"], "service": times["end"] - times["start"]}
        stay = times["end"] - times["arrival"]
        if "start" not in titles and {*DURATIONS} <= titles.keys():
            spans = self._shares_of(stay, titles)
        elif "start" not in titles:
            spans = dict.fromkeys(DURATIONS, blank)
        factor = None
        # One whose unit the moments show goes first, and lends its unit to the other.
        for role in sorted(DURATIONS, key=lambda role: -np.count_nonzero(spans[role] > 0)):
            times[role] = blank
            if role in titles:
                durations, factor = self._clocks.durations(titles[role], spans[role], factor)
                times[role] = durations.values
                self._meanings[titles[role]] = durations.form
                self._unreadable[titles[role]] = durations.unreadable
        times = self._with_arrival_settled(times, titles)
        wrap_up = self._roles.wrap_up
        if wrap_up and titles is self._roles.titles:
            extra, _ = self._clocks.durations(wrap_up, blank, factor)
            times["service"] = times["service"] + np.nan_to_num(extra.values) * (times["service"] > 0)
            self._meanings[titles["service"]] += f", plus {wrap_up} in {extra.form}"
        return times

    def _shares_of(self, stay: Any, titles: Mapping[str, str]) -> dict[str, Any]:
        """A stay, split as the wait and the service are. They are taken to have one unit."""
        parts = {role: read_durations(self._cells[titles[role]])[0].values for role in DURATIONS}
        with np.errstate(all="ignore"):
            return {role: stay * part / sum(parts.values()) for role, part in parts.items()}

    def _with_arrival_settled(self, times: dict[str, Any], titles: Mapping[str, str]) -> dict[str, Any]:
        """Beside a wait, a column such as "Start time" may be the start of the call or of its service."""
        roles = self._roles
        is_doubtful = (
            titles is roles.titles and {"start", "wait"} <= titles.keys() and "arrival" not in titles
        )
        if (
            not is_doubtful
            or "start" in roles.given
            or not re.fullmatch(r"(call)?start.+", squash(titles["start"]))
        ):
            return times
        stay = times["end"] - times["start"]
        as_start, as_arrival = (np.abs(stay - times["service"] - wait) for wait in (0, times["wait"]))
        if np.isnan(as_start).all():
            raise InputError(
                f'{self._place}: "{titles["start"]}" could come before the wait or after it. Give '
                f"{flag('arrival', titles['start'])} or {flag('start', titles['start'])}."
            )
        if np.nansum(as_arrival) < np.nansum(as_start):
            roles.titles["arrival"] = roles.titles.pop("start")
            return times | {"arrival": times["start"], "start": times["arrival"]}
        return times

    def _jobs(self, runs: pd.Series) -> pd.Series:
        """A number for each job's name in each run; NaN where there is none."""
        title = self._roles.titles.get("job")
        if not title:
            return pd.Series(np.nan, runs.index)
        encoded = self._cells[title].dictionary_encode()
        return to_numpy(encoded.indices).astype(float) + runs * float(len(encoded.dictionary))

    def _names(self, title: str | None, role: str) -> pd.Categorical:
        """A column as categories, each in its commonest spelling."""
        if not title:
            return pd.Categorical.from_codes(np.full(len(self._cells), -1), pd.Index([], dtype=str))
        encoded = self._cells[title].cast(pa.string()).dictionary_encode()
        names, codes = encoded.dictionary.to_pylist(), to_numpy(encoded.indices, -1)
        counts = np.bincount(codes[codes >= 0], minlength=len(names))
        meant = commonest_spellings(dict(zip(names, counts.tolist(), strict=True)))
        spelt = pd.Series([meant.get(name, name) for name in names], dtype=str)
        is_blank = spelt.str.match(BLANK.replace("none|", ""))
        if role == "server":
            is_blank |= spelt.map(letters).str.fullmatch(_NOBODY.pattern)
        known = pd.Categorical(spelt.mask(is_blank))
        return pd.Categorical.from_codes(np.append(known.codes, -1)[codes], known.categories)

    def _readable(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A few rows that are no data, such as a total, are left out. Many point to a wrong reading."""
        for title, unreadable in self._unreadable.items():
            is_bad = pd.Series(unreadable[rows.index], rows.index)
            if not is_bad.any():
                continue
            row = int(is_bad.idxmax())
            cell = f"{self._cells[title][row].as_py()!s:.60}"
            if is_bad.sum() > max(2, _MOST_UNREADABLE * len(rows)):
                raise InputError(
                    f'{self._cells.where(row)}: {title} is "{cell}", which is no time, and so are '
                    f"{int(is_bad.sum()) - 1:,} more. Write times as 2026-01-05 08:30:00, or leave such rows "
                    "out with --where."
                )
            cause = f'their {title} is no time, as "{cell}" in {self._cells.where(row).rpartition(", ")[2]}'
            rows = self._account.leave_out(rows, is_bad, cause)
        return rows

    def _with_bare_services(self, visits: pd.DataFrame) -> pd.DataFrame:
        """A column such as "Duration" includes the wait, if it is the wait of those who were not served."""
        unserved = visits[(visits["outcome"] == "abandoned") & (visits["wait"] > 0)]
        is_same = (unserved["service"] - unserved["wait"]).abs() <= 0.05 * unserved["wait"]
        if not is_same.mean() > 0.8:
            return visits
        if "service" in self._roles.titles:
            self._meanings[self._roles.titles["service"]] += ", less the wait"
        return visits.assign(service=(visits["service"] - visits["wait"].fillna(0)).clip(lower=0))

    def _without_repeats(self, visits: pd.DataFrame) -> pd.DataFrame:
        """Exports that overlap hold a row twice.

        With no job's name, equal rows of one file may be a party.
        """
        same = ["run", "station", "class", "server", *MOMENTS]
        if "job" in self._roles.titles:
            is_repeat = visits.duplicated(["job", *same]) & visits[list(MOMENTS)].notna().any(axis=1)
        elif len(self._cells.grids) > 1:
            part = pd.Series(self._cells.part[visits["row"]], visits.index)
            is_repeat = part > part.groupby(
                [visits[key] for key in same], dropna=False, observed=True
            ).transform("min")
        else:
            return visits
        return self._account.leave_out(visits, is_repeat, "they repeat an earlier row")

    def _with_starts(self, visits: pd.DataFrame) -> pd.DataFrame:
        """A log of nothing but arrivals and their work is read as if nobody had waited."""
        if visits["start"].notna().any() or not (visits["service"] > 0).any():
            return visits
        self._account.notes.append("The log has no starts and no waits, so nobody is taken to have waited.")
        start = visits["arrival"].where(visits["outcome"].isna())
        return visits.assign(start=start, end=start + visits["service"], exit=start + visits["service"])

    def _require_rows(self, visits: pd.DataFrame) -> None:
        if not (visits["outcome"] == "served").any():
            causes = "; ".join(
                f"{count:,} because {cause}" for cause, count in self._account.left_out.items()
            )
            raise InputError(f"{self._place} has no job that was served. Rows left out: {causes or 'none'}.")
        count = visits["station"].nunique()
        if count > _MOST_STATIONS:
            raise InputError(
                f'{self._place}: "{self._roles.titles["station"]}" names {count:,} stations, and the limit '
                "is "
                f"{_MOST_STATIONS}. Give {flag('station', 'TITLE')}, or {flag('station', '')} for a single "
                "one."
            )

    def _describe(self, visits: pd.DataFrame) -> None:
        roles, readings = self._roles, self._account.readings
        for role in sorted(roles.titles, key=ROLES.index):
            title = roles.titles[role]
            if role == "outcome":
                describe_outcomes(visits, title, self._account)
            elif role in ("job", "station", "class", "server"):
                readings.append(Reading(role, title, _counted(visits[role], roles.rivals.get(role, []))))
            else:
                readings.append(Reading(role, title, self._meaning(title)))
        for station, titles in roles.steps.items():
            readings += [
                Reading(f"{role} at {station}", title, self._meaning(title)) for role, title in titles.items()
            ]

    def _meaning(self, title: str) -> str:
        meaning = self._meanings.get(title, "names")
        if title in self._roles.days:
            return f"{meaning}, on the days in {self._roles.days[title]}"
        return meaning

    def _log(self, visits: pd.DataFrame, resolution: float, has_arrivals: bool) -> Log:
        """With the times as epochs in the unit of the project."""
        times = visits[list(MOMENTS)]
        unit, origin, run_length = self._options.time_unit, None, None
        if self._clocks.is_dated:
            midnight = times["arrival"].min() // DAY_S * DAY_S
            times, origin = times - midnight, datetime(1970, 1, 1) + timedelta(seconds=midnight)
        elif not (self._clocks.has_clock or 0 <= 2 * times["arrival"].min() <= times["arrival"].max()):
            times = times - times["arrival"].min()
        if resolution >= DAY_S:
            unit = unit or "day"
        if self._clocks.has_unit:
            unit = unit or "minute"
            times, resolution = times / SECONDS[unit], resolution / SECONDS[unit]
        if _overlap(times, visits["run"]):
            run_length = round_up(float(times.max().max()))
            times = times.add(visits["run"].rank(method="dense").sub(1) * run_length, axis=0)
        visits = visits.assign(**times)[["job", "station", "class", "server", *MOMENTS, "outcome"]]
        if run_length:
            entered = visits.groupby("job")["arrival"].transform("first")
            visits = visits.iloc[np.argsort(entered.to_numpy(), kind="stable")]
        visits["job"] = (visits["job"] != visits["job"].shift()).cumsum() - 1
        for role in ("station", "class", "server"):
            visits[role] = visits[role].cat.remove_unused_categories()
        visits, has_clock = visits.reset_index(drop=True), self._clocks.has_clock
        return Log(visits, unit, origin, run_length, resolution, has_clock, has_arrivals, self._account)


def round_up(number: float) -> float:
    """The next number with three digits that count."""
    step = 10.0 ** (math.floor(math.log10(max(number, 1e-300))) - 2)
    return float(f"{math.ceil(number / step - 1e-9) * step:.3g}")


def _overlap(times: pd.DataFrame, runs: pd.Series) -> bool:
    """Whether each run has its own clock, and not one that goes on from run to run."""
    spans = times.groupby(runs).agg(first=("arrival", "min"), last=("exit", "max")).sort_values("first")
    middles = (spans["first"] + spans["last"]) / 2
    return bool((spans["first"] < middles.shift()).mean() > 0.25)


def _counted(names: pd.Series, rivals: list[str]) -> str:
    counts = names.value_counts()
    counts = counts[counts > 0]
    text = f"{len(counts):,} in all"
    if names.name != "job":
        text += f": {', '.join(counts.index[:4]):.70}"
    if names.name != "job" and len(counts) > 4:
        text += ", …"
    if rivals and names.name == "class":
        text += f" (or give {flag('class', rivals[0])})"
    return text
