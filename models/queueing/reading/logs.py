"""A log as it was exported, in the place of `arrivals`: each job comes when it did, with its own work."""

from collections.abc import Sequence

import numpy as np

from disco_core import InputError
from disco_core.scenario import Column, Sheet, Source
from disco_core.tables.logs.titles import parse_title
from disco_core.tables.text import squash

_OWN_TITLES = {"rate", "interarrival", "time", "from", "until"}


def is_raw_log(header: Sequence[str]) -> bool:
    """Whether the table has none of the model's words for arrivals, and several times of a visit."""
    if not _OWN_TITLES.isdisjoint(map(squash, header)):
        return False
    titles = list(map(parse_title, header))
    moments = sum(bool(title.phase) for title in titles)
    return moments > 0 and moments + sum(title.is_serving for title in titles) > 1


def read_raw_log(source: Source, stations: Sheet, columns: Sequence[Column]) -> Sheet:
    """The log as rows of arrivals. What is unclear in it becomes one of the source's problems."""
    from disco_core.tables.logs.files import Cells
    from disco_core.tables.logs.log import LogOptions
    from disco_core.tables.logs.reading import log_in

    cells = Cells([source.grid("arrivals", ()).data_rows()])
    try:
        log = log_in(cells, LogOptions(time_unit=source.time_unit))
    except InputError as error:
        raise InputError(
            *error.problems, "Those are flags of disco fit, which turns a log into tables."
        ) from None
    if log.time_unit and not source.time_unit:
        raise InputError(f'{cells.place} has times of day. Add "time-unit: minutes" to the experiment file.')
    visits, account = log.visits, log.account
    is_first = ~visits["job"].duplicated()
    table = {
        "station": visits["station"].astype(str),
        "class": visits["class"].astype(str),
        "time": visits["arrival"].where(is_first),
        "service": visits["end"] - visits["start"],
        "patience": (visits["exit"] - visits["arrival"]).where(visits["outcome"] == "abandoned"),
    }
    if log.origin and log.day:
        table["time"] += source.timescale.epochs([log.origin])[0]
    if not is_first.all():
        table["job"] = visits["job"]
    if not any(reading.role.startswith(("station", "start at")) for reading in account.readings):
        table["station"] = np.full(len(visits), next(iter(stations["station"]), ""))
        if len(stations) > 1:
            source.problems.append(f'{cells.place}: the column "station" is missing, and there are several.')
    read = ", ".join(f'"{reading.title}" as {reading.role}' for reading in account.readings)
    source.warnings.append(f"{cells.place} is read as a log, with {read}.")
    for cause, count in account.left_out.items():
        source.warnings.append(f"{cells.place}: {count:,} rows are left out, as {cause}.")
    converted = source.converted({"arrivals": table})
    converted.problems = source.problems
    return converted.read("arrivals", columns)
