"""The metrics of a pack's results as bytes: a column for each name, in forms that take little room.

A column is three streams, since each compresses best among its like. `marks` has a record for each metric:
its numbers, as varints, and a mark for each of its floats. `digits` has the bytes of the floats that a mark
cannot stand for, and `bins` has the sketches.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from disco_core.kernel.output.sketches cimport Entry

# A mark below these is a whole number itself. Stored results hold them.
cdef enum:
    UNKNOWN = 252  # NaN
    REPEATED = 253  # The float before it.
    SHORT = 254  # The upper six bytes of a float whose others are 0.
    LONG = 255

cdef enum:
    MOST_VARINT_BYTES = 10
    ARRAYS = 5  # In a metric.
    NIBBLE = 16

cdef uint64_t UNKNOWN_BITS = 0x7FF8000000000000


@cython.final
cdef class Output:
    """Bytes that are added to at the end."""

    cdef uint8_t* data
    cdef Py_ssize_t size, room

    def __dealloc__(self):
        free(self.data)

    cdef uint8_t* reserve(self, Py_ssize_t more) except NULL:
        """Where so many more bytes can be written. The writer then sets `size`."""
        cdef void* moved
        if self.size + more >= self.room:
            moved = realloc(self.data, 2 * (self.size + more) + 1)
            if moved == NULL:
                raise MemoryError
            self.data, self.room = <uint8_t*>moved, 2 * (self.size + more) + 1
        return self.data + self.size

    cdef int add_number(self, uint64_t number) except -1:
        cdef uint8_t* end = write_varint(self.reserve(MOST_VARINT_BYTES), number)
        self.size = end - self.data
        return 0

    cdef bytes to_bytes(self):
        return PyBytes_FromStringAndSize(<char*>self.data, self.size)


cdef inline uint8_t* write_varint(uint8_t* target, uint64_t number) noexcept:
    """Seven bits in a byte, the lowest first. The eighth says that more follow."""
    while number >= 0x80:
        target[0] = <uint8_t>number | 0x80
        target += 1
        number >>= 7
    target[0] = number
    return target + 1


@cython.final
cdef class Column:
    cdef Output marks, digits, bins
    cdef Py_ssize_t count, last_row, key_number
    cdef object last_keys
    cdef list last_arrays

    def __init__(self):
        self.marks, self.digits, self.bins = Output(), Output(), Output()
        self.last_arrays = [b""] * ARRAYS

    cdef int add_array(self, int place, bytes array) except -1:
        """Its length and its floats; or 0, if the metric before had the same."""
        if array == self.last_arrays[place]:
            return self.marks.add_number(0)
        if len(array) % sizeof(double):
            raise ValueError("an array of a metric is not one of floats")
        self.last_arrays[place] = array
        self.marks.add_number(1 + len(array) // sizeof(double))
        return self.add_floats(<double*><char*>array, len(array) // sizeof(double))

    cdef int add_floats(self, const double* floats, Py_ssize_t count) except -1:
        cdef uint8_t* marks = self.marks.reserve(count)
        cdef uint8_t* digits = self.digits.reserve(count * sizeof(double))
        cdef uint64_t bits, last = 0
        cdef Py_ssize_t at
        for at in range(count):
            memcpy(&bits, &floats[at], sizeof(double))
            if is_small_and_whole(floats[at], bits):
                marks[at] = <uint8_t>floats[at]
            elif bits == UNKNOWN_BITS:
                marks[at] = UNKNOWN
            elif bits == last:
                marks[at] = REPEATED
            elif bits & 0xFFFF == 0:
                marks[at] = SHORT
                memcpy(digits, <char*>&bits + 2, 6)
                digits += 6
            else:
                marks[at] = LONG
                memcpy(digits, &bits, 8)
                digits += 8
            last = bits
        self.marks.size += count
        self.digits.size = digits - self.digits.data
        return 0

    cdef int add_sketch(self, bytes sketch) except -1:
        """A byte for each entry: its count, and the step from the last code. For 0 in either, a varint follows."""
        if len(sketch) % sizeof(Entry):
            raise ValueError("a sketch is cut short")
        cdef Py_ssize_t at, count = len(sketch) // sizeof(Entry)
        self.marks.add_number(count)
        cdef const Entry* entries = <Entry*><char*>sketch
        cdef uint8_t* target = self.bins.reserve(count * (1 + 2 * MOST_VARINT_BYTES))
        cdef uint64_t step, last = 0
        for at in range(count):
            step, last = <uint64_t>entries[at].code - last, entries[at].code
            target[0] = nibble_of(entries[at].count) * NIBBLE + nibble_of(step)
            target += 1
            if not nibble_of(step):
                target = write_varint(target, step)
            if not nibble_of(entries[at].count):
                target = write_varint(target, entries[at].count)
        self.bins.size = target - self.bins.data
        return 0


cdef inline bint is_small_and_whole(double number, uint64_t bits) noexcept:
    """-0.0 is not, since it must come back as it was."""
    return bits >> 63 == 0 and number < UNKNOWN and number == <int>number


cdef inline uint8_t nibble_of(uint64_t number) noexcept:
    if number < NIBBLE:
        return number
    return 0


@cython.final
cdef class ColumnWriter:
    """Takes the metrics of one result after another."""

    cdef dict columns, kinds, key_lists
    cdef Py_ssize_t rows

    def __init__(self):
        self.columns, self.kinds, self.key_lists = {}, {}, {}

    def add(self, dict metrics):
        """Those of the next result, by name."""
        for name, metric in metrics.items():
            column = self.columns.get(name)
            if column is None:
                column = self.columns[name] = Column()
            self.add_metric(<Column>column, metric)
        self.rows += 1

    def finish(self):
        """The arguments for `read_columns`: each name's count, the kinds, the lists of keys, and the streams."""
        cdef Column column
        counts, marks, digits, bins = {}, [], [], []
        for name in sorted(self.columns):
            column = self.columns[name]
            counts[name] = column.count
            marks.append(column.marks.to_bytes())
            digits.append(column.digits.to_bytes())
            bins.append(column.bins.to_bytes())
        key_lists = [list(keys) for keys in self.key_lists]
        return counts, list(self.kinds), key_lists, b"".join(marks), b"".join(digits), b"".join(bins)

    cdef int add_metric(self, Column column, object metric) except -1:
        cdef double[2] floats = [metric.value, NAN]
        if metric.curve_end is not None:
            floats[1] = metric.curve_end
        keys = metric.keys
        if keys is not column.last_keys and keys != column.last_keys:
            column.last_keys = keys
            column.key_number = self.key_lists.setdefault(tuple(keys), len(self.key_lists))
        column.marks.add_number(self.rows - column.last_row)
        column.marks.add_number(self.kinds.setdefault(metric.kind, len(self.kinds)))
        column.marks.add_number(column.key_number)
        column.marks.add_number(metric.is_sketch_by_key)
        column.add_floats(floats, 2)
        column.add_array(0, metric.raw_values)
        column.add_array(1, metric.raw_buckets)
        column.add_array(2, metric.raw_parts)
        column.add_array(3, metric.raw_bucket_weights)
        column.add_array(4, metric.raw_bucket_totals)
        column.add_sketch(metric.sketch)
        column.count += 1
        column.last_row = self.rows
        return 0


# What is left to read of a stream.
cdef struct Input:
    const uint8_t* at
    const uint8_t* end


cdef inline Input input_of(bytes stream) noexcept:
    cdef const uint8_t* start = <uint8_t*><char*>stream
    return Input(start, start + len(stream))


cdef inline const uint8_t* take(Input* stream, uint64_t count) except NULL:
    if count > <uint64_t>(stream.end - stream.at):
        raise ValueError("a column is cut short")
    stream.at += count
    return stream.at - count


cdef inline int64_t read_varint(Input* stream) except? -1:
    cdef uint64_t byte, number = 0
    cdef int shift
    for shift in range(0, 64, 7):
        byte = take(stream, 1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number


cdef inline Py_ssize_t read_place(Input* stream, Py_ssize_t count) except -1:
    """A number that is below `count`."""
    cdef int64_t place = read_varint(stream)
    if not 0 <= place < count:
        raise ValueError("a column refers to what it lacks")
    return place


cdef int read_floats(const uint8_t* marks, Input* digits, double* floats, Py_ssize_t count) except -1:
    cdef uint64_t bits = 0
    cdef double whole
    cdef Py_ssize_t at
    for at in range(count):
        if marks[at] < UNKNOWN:
            whole = marks[at]
            memcpy(&bits, &whole, sizeof(double))
        elif marks[at] == UNKNOWN:
            bits = UNKNOWN_BITS
        elif marks[at] == SHORT:
            bits = 0
            memcpy(<char*>&bits + 2, take(digits, 6), 6)
        elif marks[at] == LONG:
            memcpy(&bits, take(digits, 8), 8)
        memcpy(&floats[at], &bits, sizeof(double))
    return 0


cdef bytes read_array(Input* marks, Input* digits, bytes last):
    cdef int64_t count = read_varint(marks) - 1
    if count == -1:
        return last
    cdef const uint8_t* own = take(marks, count)
    cdef bytes array = PyBytes_FromStringAndSize(NULL, count * sizeof(double))
    read_floats(own, digits, <double*><char*>array, count)
    return array


cdef bytes read_sketch(Input* marks, Input* bins):
    cdef Py_ssize_t at, count = read_place(marks, bins.end - bins.at + 1)
    cdef bytes sketch = PyBytes_FromStringAndSize(NULL, count * sizeof(Entry))
    cdef Entry* entries = <Entry*><char*>sketch
    cdef uint64_t step, code = 0
    cdef uint8_t nibbles
    for at in range(count):
        nibbles = take(bins, 1)[0]
        step, entries[at].count = nibbles % NIBBLE, nibbles // NIBBLE
        if not step:
            step = read_varint(bins)
        if not entries[at].count:
            entries[at].count = read_varint(bins)
        code += step
        entries[at].code = code
    return sketch


def read_columns(
    make_metric,
    Py_ssize_t rows,
    dict counts,
    list kinds,
    list key_lists,
    bytes mark_stream,
    bytes digit_stream,
    bytes bin_stream,
):
    """Each result's metrics, by name. Raises ValueError for streams that no `ColumnWriter` has made."""
    cdef Input marks = input_of(mark_stream), digits = input_of(digit_stream), bins = input_of(bin_stream)
    cdef list results = [{} for _ in range(rows)]
    cdef double[2] floats
    cdef Py_ssize_t row
    for name, count in counts.items():
        row = 0
        values = buckets = parts = weights = totals = b""
        for _ in range(count):
            row += read_place(&marks, rows - row)
            kind = kinds[read_place(&marks, len(kinds))]
            keys = key_lists[read_place(&marks, len(key_lists))]
            is_by_key = read_varint(&marks) != 0
            read_floats(take(&marks, 2), &digits, floats, 2)
            values = read_array(&marks, &digits, values)
            buckets = read_array(&marks, &digits, buckets)
            parts = read_array(&marks, &digits, parts)
            weights = read_array(&marks, &digits, weights)
            totals = read_array(&marks, &digits, totals)
            sketch = read_sketch(&marks, &bins)
            curve_end = None
            if not isnan(floats[1]):
                curve_end = floats[1]
            (<dict>results[row])[name] = make_metric(
                kind, floats[0], keys, values, buckets, sketch, parts, is_by_key, weights, totals, curve_end
            )
    return results
