"""A worker's share of a sample: each level as it stands, and what every other metric has gained."""

import numpy as np

cimport numpy as cnp
from libc.math cimport ldexp
from libc.stdint cimport int64_t

from disco_core.kernel.logger cimport DataLogger
from disco_core.kernel.output.metrics cimport LEVEL, LIMBS, LOWEST_BIT, Cell, Ledger, Meter, add_exactly

cnp.import_array()


def take_sample(Ledger ledger, list loggers):
    """By metric: its kind, and the terms of its total and of its weight, as of `ledger.next_sample`.

    Each list of terms adds up to its sum exactly, so it does not matter which nodes share a worker.
    """
    cdef dict sums = {name: np.zeros(2 * LIMBS, np.int64) for name in ledger.kinds}
    cdef double epoch = ledger.next_sample
    cdef DataLogger logger
    cdef Meter meter
    cdef int64_t* limbs
    cdef int number
    for logger in loggers:
        for meter in logger.meters.values():
            limbs = <int64_t*>cnp.PyArray_DATA(sums[meter.name])
            if meter.kind == LEVEL:
                for number in range(meter.cell_count):
                    add_exactly(limbs, meter.cells[number].weight)
            else:
                add_exactly(limbs, meter.gain.total)
                add_exactly(limbs + LIMBS, meter.gain.weight)
                meter.gain = Cell(0, 0, 0)
    # What ended before the last sample is gone, so an observation that lies before this one is new.
    for name, start, end, amount, weight in ledger.ahead:
        if start < epoch and (epoch <= end or ledger.kinds[name] != "level"):
            limbs = <int64_t*>cnp.PyArray_DATA(sums[name])
            add_exactly(limbs, amount)
            add_exactly(limbs + LIMBS, weight)
    ledger.ahead = [entry for entry in ledger.ahead if entry[2] >= epoch]
    return {name: (ledger.kinds[name], terms(sums[name], 0), terms(sums[name], LIMBS)) for name in sums}


cdef list terms(cnp.ndarray sums, int start):
    """A limb may have more digits than a float, so it gives two."""
    cdef const int64_t* limbs = <int64_t*>cnp.PyArray_DATA(sums) + start
    cdef list found = []
    cdef int at
    for at in range(LIMBS):
        if limbs[at]:
            found.append(ldexp(limbs[at] % 65536, 32 * at - LOWEST_BIT))
            found.append(ldexp(limbs[at] - limbs[at] % 65536, 32 * at - LOWEST_BIT))
    return found
