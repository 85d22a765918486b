"""Which column has which role: what the user says, and else what the titles and the cells make plain."""

from __future__ import annotations

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from disco_core.errors import InputError, suggestion
from disco_core.tables.logs.files import Cells
from disco_core.tables.logs.log import DURATIONS, MOMENTS, NAMES, ROLES, LogOptions
from disco_core.tables.logs.moments import Kind, kind_of, read_durations, without_blanks
from disco_core.tables.logs.outcomes import outcome_named, telling_outcomes
from disco_core.tables.logs.serials import plain_numbers
from disco_core.tables.logs.titles import DAY_WORDS, NAMED, Title, parse_title
from disco_core.tables.spellings import letters
from disco_core.tables.text import squash

_MOST_CLASSES = 50
_WRAP_UP = re.compile(r"(total)?(wrap(up)?|acw|after)")
_NO_DAYS = {"birth", "dob", "due", "export", "exported", "report", "week"}
_NO_MOMENTS = {
    "hour",
    "diff",
    "delay",
    "gap",
    "inter",
    "rate",
    "count",
    "mode",
    "scheduled",
    "planned",
    "expected",
}


def flag(role: str, title: str) -> str:
    """The flag that gives a column a role, as it is typed in a shell."""
    return f"--column {shlex.quote(f'{role}={title}')}"


def moment_named(title: Title) -> str | None:
    """The moment that a title or an event names. A queue's start is an arrival, and its end an exit."""
    if title.is_waiting and title.phase in ("start", "answer"):
        return "arrival"
    if title.is_waiting and title.phase == "end":
        return "exit"
    if title.is_serving and title.phase == "exit":
        return "end"
    return title.phase


class Roles:
    """`titles` has each role's column. Making one raises InputError, with the flag, if that is unclear.

    `steps` has the roles of each station, if a row holds all the steps of a job. `days` has, for a column of
    times of day, the column with its own dates. `rivals` has the columns that a role could have had too.
    `plain` are those whose numbers only look like a spreadsheet's dates.
    """

    def __init__(self, cells: Cells, options: LogOptions) -> None:
        self._cells = cells
        self.given = _given(cells, options.columns)
        self.titles = {role: title for role, title in self.given.items() if title}
        self.steps: dict[str, dict[str, str]] = {}
        self.rivals: dict[str, list[str]] = {}
        self.plain = plain_numbers(cells, self.given, options.time_unit)
        self._kinds = {title: self._kind(title) for title in cells.titles}
        self.days = self._own_days()
        self._find_events()
        if "event" not in self.titles:
            self._find_steps()
            self._find_moments()
            self._find_durations()
        self._find_date()
        self._find_outcome(options)
        self._find_names()
        self._require_times()

    @property
    def timed(self) -> list[str]:
        """The titles of all columns of moments, the earliest role first."""
        own = [self.titles.get(role) for role in ("time", *MOMENTS)]
        of_steps = [step.get(role) for step in self.steps.values() for role in MOMENTS]
        return list(dict.fromkeys(filter(None, (*own[:2], *of_steps, *own[2:]))))

    @property
    def wrap_up(self) -> str | None:
        """The column with the work after a call, if the service was found as no more than the talk."""
        if "end" in self.titles or "service" in self.given:
            return None
        if "talk" not in parse_title(self.titles.get("service", "")).words:
            return None
        titles = [title for title in self._free() if _WRAP_UP.fullmatch("".join(parse_title(title).others))]
        return next(filter(self._holds_durations, titles), None)

    def _kind(self, title: str) -> Kind:
        if title in self.plain:
            return "number"
        sample = without_blanks(self._cells.sample(title)).drop_null()
        if not len(sample) or pa.types.is_boolean(sample.type):
            return "text"
        is_day = title == self.titles.get("date") or not DAY_WORDS.isdisjoint(parse_title(title).words)
        return kind_of(sample, is_day)

    def _free(self, *kinds: Kind) -> list[str]:
        """The titles with no role yet, of these kinds or of any."""
        taken = {*self.titles.values(), *self.days.values()}
        taken.update(title for step in self.steps.values() for title in step.values())
        return [
            title for title, kind in self._kinds.items() if title not in taken and kind in (kinds or [kind])
        ]

    def _is_open(self, role: str) -> bool:
        return role not in self.given and role not in self.titles

    def _own_days(self) -> dict[str, str]:
        """Pairs such as "Arrival time" and "Arrival date"."""
        days = {parse_title(title).subject: title for title, kind in self._kinds.items() if kind == "day"}
        days.pop((), None)
        clocks = [title for title, kind in self._kinds.items() if kind in ("clock", "number")]
        return {
            title: days[parse_title(title).subject] for title in clocks if parse_title(title).subject in days
        }

    def _find_events(self) -> None:
        """A log of events has one column of times, and one that says what began or ended."""
        times = self._free("moment", "clock")
        if not times:
            times = [title for title in self._free("number") if _is_only_a_time(parse_title(title))]
        if "time" not in self.titles:
            if len(times) != 1 or any(role in self.titles for role in (*MOMENTS, *DURATIONS)):
                return
            [time] = times
        else:
            time = self.titles["time"]
        if self._is_open("event"):
            counts = {title: self._count_moments(title) for title in self._free("text")}
            best = max(counts, key=counts.__getitem__, default=None)
            if best and counts[best]:
                self.titles["event"] = best
        if "event" in self.titles:
            self.titles["time"] = time
        elif "time" in self.titles:
            self.titles["arrival"] = self.titles.pop("time")

    def _count_moments(self, title: str) -> int:
        """How many of a column's values name a moment, if some name a start and some an end."""
        values = self._cells.sample(title, 20_000).cast(pa.string()).unique().to_pylist()[:500]
        moments = [moment_named(parse_title(value)) for value in values]
        # "Answered" and "Abandoned" alone are outcomes.
        of_services = {moment_named(parse_title(value)) for value in values if not outcome_named("", value)}
        has_both = {"start", "answer"} & of_services and {"end", "exit"} & of_services
        if not has_both or 2 * moments.count(None) > len(moments):
            return 0
        return len(moments) - moments.count(None)

    def _find_steps(self) -> None:
        """Columns such as triage_start, triage_end, doctor_start and doctor_end."""
        if any(role in self.given for role in ("start", "end", "service", "station")):
            return
        steps = defaultdict[str, dict[str, str]](dict)
        for title in self._free():
            parsed = parse_title(title)
            role = self._role_in_step(title)
            if role and parsed.step:
                steps[parsed.step].setdefault(role, title)
        whole = {
            name: step for name, step in steps.items() if "start" in step and {"end", "service"} & {*step}
        }
        if len(whole) < 2:
            return
        self.steps = whole
        for title in self._free("text", "number"):
            for name, step in whole.items():
                rest = parse_title(title).bare.removeprefix(name.replace(" ", ""))
                if rest != parse_title(title).bare and rest in ("", "by", *NAMED["server"].split()):
                    step.setdefault("server", title)

    def _role_in_step(self, title: str) -> str | None:
        parsed = parse_title(title)
        if self._kinds[title] in ("text", "day"):
            return None
        if parsed.phase:
            return {"answer": "start", "exit": "end"}.get(moment_named(parsed) or "", moment_named(parsed))
        if not (parsed.is_length or parsed.unit):
            return None
        if parsed.is_waiting:
            return "wait"
        return "service"

    def _find_moments(self) -> None:
        candidates = self._free("moment", "clock") or self._free("day", "number")
        candidates += [
            title for title in self._free("number") if title in self.days and title not in candidates
        ]
        by_moment = defaultdict[str | None, list[str]](list)
        for title in candidates:
            parsed = parse_title(title)
            if (
                _NO_MOMENTS.isdisjoint(parsed.words)
                and not parsed.is_length
                and not self._is_yes_or_no(title)
            ):
                by_moment[moment_named(parsed)].append(title)
        if by_moment["answer"]:
            # Beside the moment at which a call is answered, its start is its arrival.
            by_moment["arrival"] = by_moment["arrival"] or by_moment["start"]
            by_moment["start"] = by_moment["answer"]
        if not by_moment["end"] and self._is_open("end"):
            by_moment["end"] = [title for title in by_moment["exit"] if not parse_title(title).is_waiting]
        if not by_moment["arrival"]:
            plain = [title for title in by_moment[None] if _is_only_a_time(parse_title(title))]
            plain = plain or [title for title in by_moment[None] if self._is_lone_moment(title)]
            # Process mining keeps a step's end under time:timestamp.
            by_moment["end"] = by_moment["end"] or [title for title in plain if title == "time:timestamp"]
            by_moment["arrival"] = [title for title in plain if title not in by_moment["end"]]
        for role in MOMENTS:
            if role == "arrival" or not self.steps:
                self._choose(role, by_moment[role])

    def _is_lone_moment(self, title: str) -> bool:
        moments = [each for each, kind in self._kinds.items() if kind == "moment"]
        return moments == [title] and not any(role in self.titles for role in MOMENTS)

    def _is_yes_or_no(self, title: str) -> bool:
        values = self._cells.sample(title).cast(pa.string()).unique().to_pylist()
        return set(values) == {"0", "1"}

    def _find_durations(self) -> None:
        if self.steps:
            return
        waits, services, lengths = [], [], []
        for title in self._free("number", "clock", "text"):
            parsed = parse_title(title)
            is_about_it = parsed.is_waiting or parsed.is_serving or parsed.is_length
            if not is_about_it or set(parsed.others) - {"total"} or not self._holds_durations(title):
                continue
            if (
                parsed.is_waiting
                and parsed.words not in (("queue",), ("queue", "length"))
                and not parsed.phase
            ):
                waits.append(title)
            elif parsed.is_serving and not parsed.phase and parsed.words != ("process",):
                services.append(title)
            elif parsed.is_length and not (parsed.is_waiting or parsed.others):
                lengths.append(title)
        self._choose("wait", waits, is_needed=not {"arrival", "start"} <= self.titles.keys())
        self._choose("service", services or lengths, is_needed="end" not in self.titles)

    def _holds_durations(self, title: str) -> bool:
        sample = self._cells.sample(title)
        return not pa.types.is_boolean(sample.type) and bool(
            np.mean(read_durations(sample)[0].unreadable) < 0.5
        )

    def _choose(self, role: str, candidates: Iterable[str], is_needed: bool = True) -> None:
        """Takes the one candidate, or the one whose title says nothing else."""
        free = self._free()
        candidates = [title for title in candidates if title in free]
        if not self._is_open(role) or not candidates:
            return
        exact = [title for title in candidates if squash(title) == role]
        best = exact or [title for title in candidates if not parse_title(title).others] or candidates
        if len(best) == 1:
            self.titles[role] = best[0]
        elif is_needed and role != "exit":
            flags = " or ".join(flag(role, title) for title in best)
            raise InputError(f"{self._cells.place}: several columns could be the {role}. Give {flags}.")

    def _find_date(self) -> None:
        first = next(iter(self.timed), None)
        if not first or not self._is_open("date") or self._kinds[first] in ("moment", "day"):
            return
        if first in self.days:
            self.titles["date"] = self.days[first]
            return
        runs = [title for name in NAMED["date"].split() for title in self._free() if squash(title) == name]
        days = [
            title for title in self._free("day", "moment") if _NO_DAYS.isdisjoint(parse_title(title).words)
        ]
        counted = [title for title in self._free() if parse_title(title).bare in DAY_WORDS]
        self._choose("date", days or runs[:1] or counted)

    def _find_outcome(self, options: LogOptions) -> None:
        if not self._is_open("outcome"):
            return
        known = NAMED["outcome"].split()
        titles = [
            title for title in self._free("text", "number") if parse_title(title).bare.endswith(tuple(known))
        ]
        titles += [
            title for title in self._free("text") if set(parse_title(title).words[:1]) & set(known[:4])
        ]
        if options.abandoned:
            wanted = set(map(letters, options.abandoned))
            holding = [title for title in (*titles, *self._free("text")) if wanted & self._values(title)]
            titles = holding or titles
        else:
            titles.sort(key=lambda title: -telling_outcomes(title, self._values(title, as_typed=True)))
        if titles:
            self.titles["outcome"] = titles[0]
        elif options.abandoned:
            raise InputError(
                f'{self._cells.place}: no column holds "{options.abandoned[0]}". Name the one with the '
                f"outcomes: {flag('outcome', 'TITLE')}."
            )

    def _values(self, title: str, as_typed: bool = False) -> set[str]:
        values = self._cells[title].unique().drop_null()[:1000].cast(pa.string()).to_pylist()
        if as_typed:
            return set(values)
        return set(map(letters, values))

    def _find_names(self) -> None:
        for role in NAMES:
            if role == "outcome" or not self._is_open(role) or (role == "station" and self.steps):
                continue
            names = NAMED[role].split()
            if role == "job":
                names.append("")  # A bare "id".
            free = [title for title in self._free("text", "number", "day") if parse_title(title).words]
            fitting = [title for name in names for title in free if parse_title(title).bare == name]
            if role == "class":
                fitting = [title for title in fitting if len(self._values(title)) <= _MOST_CLASSES]
            if fitting:
                self.titles[role], *self.rivals[role] = fitting
        machine = self.titles.get("server", "")
        if self._is_open("station") and not self.steps and parse_title(machine).bare == "machine":
            self.titles["station"] = machine

    def _require_times(self) -> None:
        if "event" in self.titles or self.steps:
            return
        known = self.titles.keys()
        spare = self._free("moment", "clock")
        has_start = "start" in known or {"arrival", "wait"} <= known or {"end", "service"} <= known
        if not has_start and {"arrival", "service"} <= known and not spare:
            return  # Arrivals and their work are enough for a model, though not for its staff.
        if not has_start:
            raise self._lacking("start", "when a service starts", spare, "wait")
        if not {"end", "service"} & known:
            raise self._lacking("end", "when a service ends", spare, "service")
        if spare and not {"arrival", "wait"} & known and self._is_open("arrival"):
            raise self._lacking("arrival", "when a job arrives", spare, "wait")

    def _lacking(self, role: str, what: str, spare: list[str], instead: str) -> InputError:
        found = ", ".join(f'"{title}" as {role}' for role, title in self.titles.items()) or "none"
        flags = " or ".join(flag(role, title) for title in spare[:8] or ["TITLE"])
        advice = f"Give {flags}, or {flag(instead, 'TITLE')} for a duration."
        if role == "arrival":
            advice += f" If the log does not have it, give {flag(role, '')}."
        elif role == "start" and {"arrival", "end"} <= self.titles.keys():
            advice += f" To take the whole stay as its service, give {flag(role, self.titles['arrival'])}."
        return InputError(
            f"{self._cells.place}: no column is known to say {what}. {advice}",
            f"The columns that were understood: {found}. All are: {', '.join(self._cells.titles):.600}.",
        )


def _is_only_a_time(title: Title) -> bool:
    """Such as "Timestamp", "Call time" or "Event time"."""
    has_more = title.is_waiting or title.is_serving or title.is_length or title.phase
    return title.subject != title.words and set(title.others) <= {"event", "sim"} and not has_more


def _given(cells: Cells, columns: Mapping[str, str]) -> dict[str, str]:
    given = {}
    for typed, title in columns.items():
        role = squash(typed)
        if role not in ROLES:
            hint = suggestion(role, ROLES) or f" The roles are {', '.join(ROLES)}."
            raise InputError(f'{flag(typed, title)}: there is no role "{typed}".{hint}')
        given[role] = title and cells.title_of(title)
    return given
