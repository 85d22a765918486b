"""The rows of `arrivals` that are the steps of one job."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from disco_core.scenario import Sheet
from disco_core.tables.arrays import to_numpy

NO_ROW = -1


class Itineraries:
    """Each array goes by the rows of `arrivals`. Those of one job need not stand together."""

    def __init__(self, arrivals: Sheet) -> None:
        count = len(arrivals)
        job = _job_numbers(arrivals)
        self.is_step = job != NO_ROW
        self._order = np.flatnonzero(self.is_step)
        self._order = self._order[np.argsort(job[self._order], kind="stable")]
        goes_on = job[self._order[1:]] == job[self._order[:-1]]
        self.following = np.full(count, NO_ROW)
        self.following[self._order[:-1][goes_on]] = self._order[1:][goes_on]
        self.is_later = np.zeros(count, bool)
        self.is_later[self._order[1:][goes_on]] = True
        self.first = self._last_row_with(np.zeros(count, bool))

    def classes(self, given: NDArray[np.object_]) -> NDArray[np.object_]:
        """A later step with a blank has the class of the step before it."""
        return given[self._last_row_with(given != "")]

    def _last_row_with(self, is_given: NDArray[np.bool_]) -> NDArray[np.int64]:
        """For each row, the last of its job's up to itself that is given, or else the first."""
        counts = (is_given | ~self.is_later)[self._order]
        places = np.maximum.accumulate(np.where(counts, np.arange(len(counts)), 0))
        rows = np.arange(len(is_given))
        rows[self._order] = self._order[places]
        return rows


def _job_numbers(arrivals: Sheet) -> NDArray[np.int64]:
    if "job" not in arrivals:
        return np.full(len(arrivals), NO_ROW)
    names = arrivals.columns["job"].cast(pa.string())
    return to_numpy(names.dictionary_encode().indices, NO_ROW)
