"""A worker's share of a sample: each level as it stands, and what every other metric has gained."""

from disco_core.kernel.logger cimport DataLogger
from disco_core.kernel.output.metrics cimport LEVEL, Cell, Ledger, Meter
from disco_core.kernel.output.sums cimport ExactSums

cdef enum:
    TOTAL, WEIGHT


def take_sample(Ledger ledger, list loggers):
    """By metric: its kind, and the terms of its total and of its weight, as of `ledger.next_sample`.

    Each list of terms adds up to its sum exactly, so it does not matter which nodes share a worker.
    """
    cdef dict by_metric = {name: ExactSums(2) for name in ledger.kinds}
    cdef double epoch = ledger.next_sample
    cdef DataLogger logger
    cdef Meter meter
    cdef ExactSums sums
    cdef int number
    for logger in loggers:
        for meter in logger.meters.values():
            sums = by_metric[meter.name]
            if meter.kind == LEVEL:
                for number in range(meter.cell_count):
                    sums.add(TOTAL, meter.cells[number].weight)
            else:
                sums.add(TOTAL, meter.gain.total)
                sums.add(WEIGHT, meter.gain.weight)
                meter.gain = Cell(0, 0, 0)
    # What ended before the last sample is gone, so an observation that lies before this one is new.
    for name, start, end, amount, weight in ledger.ahead:
        if start < epoch and (epoch <= end or ledger.kinds[name] != "level"):
            sums = by_metric[name]
            sums.add(TOTAL, amount)
            sums.add(WEIGHT, weight)
    ledger.ahead = [entry for entry in ledger.ahead if entry[2] >= epoch]
    terms = {}
    for name, sums in by_metric.items():
        terms[name] = ledger.kinds[name], sums.terms(TOTAL), sums.terms(WEIGHT)
    return terms
