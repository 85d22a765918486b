"""Capacities and rates. Every attempt of a run begins in one process, so one limiter there binds all workers.

A share is held for as long as an attempt lasts, and an attempt ends when its worker does. So nothing has to
be given back by a process that may be killed.
"""

from __future__ import annotations

import difflib
import math
import os
import re
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import NamedTuple

from disco_core.errors import InputError, Stopped
from disco_core.study.plan.quantities import read_amount, resource_key

CAPACITY, RATE = "DISCO_CAPACITY__", "DISCO_RATE__"

_BUILT_IN = ("starts", "memory", "cpus", "gpus")
_RATE = re.compile(r"([^/]+)/\s*([\d.]*)\s*([a-z]+)")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("m", "min", "minute"), 60),
    **dict.fromkeys(("h", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
}
_MARGIN_S = 0.1  # A function is called just after its start has been announced.
_POLL_S = 0.5


class Rate(NamedTuple):
    """At most `amount` in any stretch of `period_s`."""

    amount: float
    period_s: float


class Quotas(NamedTuple):
    """The capacities and the rates, by resource. Each attempt needs one of the resource "starts"."""

    capacities: dict[str, float]
    rates: dict[str, Rate]

    @classmethod
    def load(cls, needs: Collection[str] = ()) -> Quotas:
        """Those in the environment. Raises InputError, also for a name that misspells one of `needs`."""
        quotas = cls({}, {})
        variables = {}
        for variable in os.environ:
            if not variable.upper().startswith((CAPACITY, RATE)):
                continue
            text = os.environ[variable]
            if not text:
                continue
            key = resource_key(variable.partition("__")[2])
            variables[variable] = key
            try:
                if variable.upper().startswith(CAPACITY):
                    quotas.capacities[key] = read_amount(key, text)
                else:
                    quotas.rates[key] = _read_rate(key, text)
            except ValueError as error:
                raise InputError(f"{variable}: it {error}.") from None
        for variable, key in variables.items():
            quotas._check_spelling(variable, key, {*needs, *_BUILT_IN})
        return quotas

    def _check_spelling(self, variable: str, key: str, known: set[str]) -> None:
        """A resource that this experiment does not need may well be another's, unless it is nearly one."""
        if key in known:
            return
        section, stated = RATE, set(self.rates)
        if variable.upper().startswith(CAPACITY):
            section, stated = CAPACITY, set(self.capacities)
        # A need that nothing binds is refused later, in words that suit a slip on either side.
        unnoticed = {each for each in known - stated if each in _BUILT_IN or self.binds(each)}
        for meant in difflib.get_close_matches(key, unnoticed, n=1, cutoff=0.8):
            raise InputError(f"{variable} names no resource. Did you mean {section}{meant.upper()}?")

    def binds(self, key: str) -> bool:
        """Whether the resource has a capacity or a rate."""
        return key in self.capacities or key in self.rates


def _read_rate(key: str, text: str) -> Rate:
    match = _RATE.fullmatch(text.strip().lower())
    if match:
        amount, count, unit = match.groups()
        if unit not in ("s", "ms"):  # No plurals.
            unit = unit.removesuffix("s")
        with suppress(KeyError, ValueError):
            period_s = float(count or 1) * _SECONDS[unit]
            if period_s:
                return Rate(read_amount(key, amount), period_s)
    raise ValueError("must be an amount for a time, such as 60/min, 5/10s or 1000/day")


class Limiter:
    """Holds attempts back until they fit the quotas, and admits them in the order that they ask."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._queue: deque[threading.Event] = deque()
        self._held: dict[str, Fraction] = defaultdict(Fraction)
        self._spent: dict[str, Fraction] = defaultdict(Fraction)
        self._starts: dict[str, deque[tuple[float, Fraction]]] = defaultdict(deque)

    @contextmanager
    def share(
        self, needs: Mapping[str, float], quotas: Quotas, stop: threading.Event
    ) -> Iterator[Callable[[], None]]:
        """Waits until the needs fit, and holds them for the block. Raises Stopped.

        An attempt may wait in a scheduler's queue, so its period of a rate runs only from when the function
        that this yields is called, or else from the block's end. Until then it counts as starting just now.
        """
        amounts = {key: _exact(amount) for key, amount in needs.items()}
        undated = {key: amount for key, amount in amounts.items() if key in quotas.rates}

        def started() -> None:
            with self._lock:
                while undated:
                    key, amount = undated.popitem()
                    self._starts[key].append((time.monotonic(), amount))
                self._ring()

        self._take(amounts, quotas, stop)
        try:
            yield started
        finally:
            with self._lock:
                for key, amount in amounts.items():
                    self._held[key] -= amount
            started()

    def _take(self, amounts: dict[str, Fraction], quotas: Quotas, stop: threading.Event) -> None:
        bell = threading.Event()
        with self._lock:
            self._queue.append(bell)
        try:
            while not stop.is_set():
                with self._lock:
                    bell.clear()
                    wait_s = math.inf
                    if self._queue[0] is bell:
                        wait_s = self._wait_s(amounts, quotas)
                    if not wait_s:
                        for key, amount in amounts.items():
                            self._held[key] += amount
                            if key in quotas.rates:
                                self._spent[key] += amount
                        return
                bell.wait(min(wait_s, _POLL_S))
            raise Stopped("It was stopped while it waited for its share.")
        finally:
            with self._lock:
                self._queue.remove(bell)
                self._ring()

    def _wait_s(self, amounts: dict[str, Fraction], quotas: Quotas) -> float:
        """0 if they fit now, and otherwise how long it is before they might, unless an attempt moves on."""
        for key, amount in amounts.items():
            if key in quotas.capacities and self._held[key] + amount > _exact(quotas.capacities[key]):
                return math.inf
            rate = quotas.rates.get(key)
            if not rate:
                continue
            starts = self._starts[key]
            horizon = time.monotonic() - rate.period_s - _MARGIN_S
            while starts and starts[0][0] <= horizon:
                _, expired = starts.popleft()
                self._spent[key] -= expired
            if self._spent[key] + amount > _exact(rate.amount):
                if not starts:
                    return math.inf
                oldest_start, _ = starts[0]
                return oldest_start - horizon
        return 0.0

    def _ring(self) -> None:
        if self._queue:
            self._queue[0].set()


def _exact(amount: float) -> Fraction:
    """As it was written, so that three times 0.1 fits in 0.3."""
    return Fraction(str(amount))
