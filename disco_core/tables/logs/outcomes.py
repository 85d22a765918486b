"""What became of each visit, by the word that the log has for it and by the times that it has."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from disco_core.errors import InputError, suggestion
from disco_core.tables.logs.log import OUTCOMES, Account, Reading
from disco_core.tables.spellings import letters

_WORDS = {
    "abandoned": r"(?<!not)(abandon|reneg)|^(hang|hung)(up|ups)?$|^(lwbs|lwot|dnw|missed|dropped|gaveup|"
    r"walkout)$"
    r"|left(withoutbeing|before(being)?)seen|didnotwait|unanswered|notanswered|noanswer|notserved|aufgelegt",
    "baulked": r"^bau?lk(ed)?$",
    "lost": r"^(lost|blocked|busy|turnedaway)$",
    "unfinished": r"^(unfinished|inprogress|inservice|waiting)$",
}
_YES = {"y", "yes", "true", "1", "ja", "x"}
_NO = {"n", "no", "false", "0", "nein"}
_FEW = 0.01
"""Outcomes that are not understood are left out if they are at most this share of all."""


def outcome_named(title: str, value: str) -> str | None:
    """The outcome, other than a service, that a value stands for under this title."""
    word, column = re.sub(r"[^\w]", "", letters(value)), letters(title)
    if word in _YES and re.search("abandon|lwbs", column):
        return "abandoned"
    if word in _NO and re.search("answered|served", column):
        return "abandoned"
    return next((outcome for outcome, words in _WORDS.items() if re.search(words, word)), None)


def telling_outcomes(title: str, values: Collection[str]) -> int:
    """How many of a column's values say that a job was not served."""
    return sum(outcome_named(title, value) is not None for value in values)


def stated_outcomes(words: pd.Series, title: str, abandoned: Sequence[str], place: str) -> pd.Series:
    """For each of a column of categories, the outcome that it names; blank if only the times can tell."""
    values = list(words.cat.categories)
    spelt = {letters(value) for value in values}
    for value in abandoned:
        if letters(value) not in spelt:
            hint = suggestion(value, values) or f" It has {', '.join(values):.300}."
            raise InputError(f'{place}: no row has the {title} "{value}".{hint}')
    given = set(map(letters, abandoned))
    meant = {value: outcome_named(title, value) for value in values}
    meant |= {value: "abandoned" for value in values if letters(value) in given}
    codes = pd.Index(OUTCOMES).get_indexer([meant[value] for value in values])
    return pd.Series(
        pd.Categorical.from_codes(np.array([*codes, -1])[words.cat.codes], OUTCOMES), words.index
    )


def require_known(visits: pd.DataFrame, title: str, place: str) -> None:
    """Raises InputError if many jobs never started, under a word that may mean that they gave up."""
    is_unclear = visits["start"].isna() & visits["outcome"].isna()
    shares = is_unclear.groupby(visits["word"], observed=True).mean()
    counts = visits["word"][is_unclear].value_counts()
    unclear = [word for word in shares.index[shares > 0.5] if counts[word] > _FEW * len(visits)]
    if unclear:
        word = unclear[0]
        raise InputError(
            f'{place}: {counts[word]:,} jobs whose {title} is "{word}" never started. If they gave up '
            f"waiting, give --abandoned {shlex.quote(word)}. To leave them out, give "
            f"--where {shlex.quote(f'outcome != {word}')}."
        )


def describe_outcomes(visits: pd.DataFrame, title: str, account: Account) -> None:
    """Adds the reading of the column, word by word."""
    pairs = visits.groupby(["outcome", "word"], observed=True).size()
    parts = []
    for outcome, counts in pairs.groupby(level=0, observed=True):
        words = [word for _, word in counts.sort_values(ascending=False).index]
        listed = ", ".join(f"{word:.30}" for word in words[:3])
        if len(words) > 3:
            listed += f" and {len(words) - 3} more"
        parts.append(f"{outcome}: {listed}")
    account.readings.append(Reading("outcome", title, "; ".join(parts)))
