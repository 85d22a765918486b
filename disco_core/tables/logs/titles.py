"""What a column's title says about it, word by word."""

from __future__ import annotations

import re
import unicodedata
from functools import cache
from typing import NamedTuple

from disco_core.tables.times import SECONDS, UNITS

_PHASES = {
    "arrival": "arrival arrivals arrive arrived arrives entry enter entered received created checkin "
    "checkedin "
    "timein queued enqueued enqueue joined offered opened requested ready enabled released submitted "
    "registered schedule ankunft eingang arrivee llegada chegada aankomst arrivo",
    "answer": "seen answer answered served connected called accepted attended",
    "start": "start started starts begin begins began beginn anfang debut inicio inizio",
    "end": "end ended ends finish finished complete completed completes completion done stop stopped closed "
    "resolved ende fin fim einde eind fine",
    "exit": "exit exited left leave leaves depart departs departed departure discharge discharged checkout "
    "checkedout "
    "timeout hangup disconnect disconnected abandon abandoned abandonment abgang salida saida vertrek",
}
_PHASE_OF = {word: phase for phase, words in _PHASES.items() for word in words.split()}
_WAITING = {
    "wait",
    "waits",
    "waiting",
    "waited",
    "queue",
    "queueing",
    "queuing",
    "q",
    "wartezeit",
    "attente",
    "espera",
}
_SERVING = {
    *("service", "ser", "svc", "serving", "talk", "handle", "handling", "process", "processing", "treatment"),
    *("consult", "consultation", "work", "bedienzeit", "bearbeitungszeit"),
}
_LENGTHS = {"duration", "length", "dur", "dauer", "duree", "duracion", "duur"}
DAY_WORDS = {"date", "day", "datum", "tag", "dag", "dato", "fecha", "jour", "data"}
CLOCK_WORDS = {
    "time",
    "timestamp",
    "datetime",
    "ts",
    "dt",
    "tm",
    "dttm",
    "uhrzeit",
    "zeit",
    "heure",
    "hora",
    "tijd",
}
_FILLERS = {
    "at",
    "on",
    "of",
    "in",
    "the",
    "actual",
    "utc",
    "local",
    "call",
    "job",
    "stamp",
    "hh",
    "mm",
    "ss",
    "use",
}
_LABELS = {"id", "no", "nr", "num", "number", "name", "code", "desc", "description", "key", "ref", "assigned"}
_COMPOUNDS = re.compile(r"\b(check|checked|time|hang) (in|out|up)\b(?! (queue|service|system))")
_GLUED = re.compile(r"([a-z]{3,}?)s?(datetime|timestamp|time|date|zeit|tijd)")

NAMED = {
    "job": "job case caseconcept visit patientvisit presentationvisit encounter stay call ticket order "
    "workorder entity trace request transaction lot patient customer client token part item fall auftrag",
    "station": "station activity step task operation workstation workcenter workcentre stage concept process "
    "handling queue skill department arbeitsgang aktivitat",
    "class": "class priority triagepriority triagecategory triagelevel triage acuity esi urgency severity "
    "jobclass "
    "jobtype calltype customertype servicetype visittype patienttype category type product segment prioritat",
    "server": "server agent resource orgresource operator worker employee staff clerk teller cashier doctor "
    "physician clinician provider nurse technician originator machine counter desk window mitarbeiter",
    "outcome": "outcome abandoned answered served disposition status result ergebnis",
    "date": "repid replication repno run",
}
"""For each role that holds names, its plain titles without words such as "id", the likeliest first."""


class Title(NamedTuple):
    """`phase` is the moment of a visit that it names, if any.

    `others` are the words that mean nothing here.
    """

    words: tuple[str, ...]
    phase: str | None
    is_waiting: bool
    is_serving: bool
    is_length: bool
    unit: str | None
    others: tuple[str, ...]

    @property
    def subject(self) -> tuple[str, ...]:
        """Its words but for those that tell a date from a time of day."""
        return tuple(word for word in self.words if word not in DAY_WORDS | CLOCK_WORDS)

    @property
    def step(self) -> str:
        """The words that may name a station: "triage" of "Triage start time"."""
        return " ".join(word for word in self.words if word in self.others or word in _SERVING)

    @property
    def bare(self) -> str:
        """Its words run together, without those such as "id"."""
        return "".join(word for word in self.words if word not in _LABELS)


@cache
def parse_title(text: str) -> Title:
    """The title, or the name of an event, in its words."""
    words = _words(text)
    phases = [_PHASE_OF[word] for word in words if word in _PHASE_OF]
    units = [
        UNITS[word] for word in words[1:] if UNITS.get(word) in SECONDS and word not in ("d", "w", "day")
    ]
    known = (_PHASE_OF, _WAITING, _SERVING, _LENGTHS, DAY_WORDS, CLOCK_WORDS, _FILLERS, UNITS)
    return Title(
        words,
        next(reversed(phases), None),
        not _WAITING.isdisjoint(words),
        not _SERVING.isdisjoint(words),
        not _LENGTHS.isdisjoint(words),
        next(iter(units), None),
        tuple(word for word in words if not any(word in each for each in known)),
    )


@cache
def plain_titles() -> frozenset[str]:
    """Titles that a log's header is likely to have, squashed."""
    names = " ".join(NAMED.values()).split()
    firsts = {*_PHASE_OF, *_WAITING, *_SERVING, *DAY_WORDS, *names}
    endings = ("time", "date", "timestamp", "at", "id")
    # A lone word such as "complete" is as likely to be a cell.
    alone = {*names, "arrival", "arrived", "start", "end", "wait", "service", "date", "time", "timestamp"}
    return frozenset(
        {first + ending for first in firsts for ending in endings} | alone - {"abandoned", "served"}
    )


def _words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    letters = "".join(
        each for each in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(each)
    )
    plain = " ".join(re.findall(r"[^\W_]+", letters.casefold()))
    words: list[str] = []
    for word in _COMPOUNDS.sub(r"\1\2", plain).split():
        glued = _GLUED.fullmatch(word)
        if glued and (glued[1] in _PHASE_OF or glued[1] in _WAITING | _SERVING):
            words += glued.groups()
        else:
            words.append(word)
    return tuple(words)
