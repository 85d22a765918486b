"""Tells which of many containers have changed. It runs after every replication, so it is compiled."""

from collections import OrderedDict, deque
from types import FunctionType

cimport numpy as cnp
from cpython.dict cimport PyDict_Next
from cpython.object cimport PyObject
from libc.stdint cimport uint64_t
from libc.string cimport memcmp

cnp.import_array()

cdef extern from *:
    """
    /* Up to Python 3.13, a dict with its own keys has a number that each change renews. 0 is unknown. */
    static uint64_t version_of(PyObject *dict) {
    #if PY_VERSION_HEX < 0x030E0000
    #pragma GCC diagnostic push
    #pragma GCC diagnostic ignored "-Wdeprecated-declarations"
        return ((PyDictObject *)dict)->ma_values ? 0 : ((PyDictObject *)dict)->ma_version_tag;
    #pragma GCC diagnostic pop
    #else
        return 0;
    #endif
    }
    """
    uint64_t version_of(object dict)
    PyObject* PyCell_GET(object cell)
    bint PyCell_Check(object cell)
    PyObject* PyFunction_GET_CODE(object function)
    PyObject* PyFunction_GET_DEFAULTS(object function)
    PyObject* PyFunction_GET_KW_DEFAULTS(object function)


cdef enum Kind:
    DICT
    ORDERED_DICT
    LIST
    SET
    DEQUE
    CELL
    FUNCTION


cdef object none_if_null(PyObject* value):
    return None if value == NULL else <object>value


cdef bint is_same_dict(object now, object then):
    cdef Py_ssize_t at_now = 0, at_then = 0
    cdef PyObject* key_now
    cdef PyObject* key_then
    cdef PyObject* value_now
    cdef PyObject* value_then
    while PyDict_Next(now, &at_now, &key_now, &value_now):
        if not PyDict_Next(then, &at_then, &key_then, &value_then):
            return False
        if key_now != key_then or value_now != value_then:
            return False
    return not PyDict_Next(then, &at_then, &key_then, &value_then)


cdef bint is_same_list(list now, list then):
    cdef Py_ssize_t at
    if len(now) != len(then):
        return False
    for at in range(len(now)):
        if <PyObject*>now[at] != <PyObject*>then[at]:
            return False
    return True


cdef list flattened(ordered):
    return [part for pair in OrderedDict.items(ordered) for part in pair]


cdef class Entry:
    cdef object container, saved
    cdef Kind kind
    cdef uint64_t version

    def __init__(self, container):
        self.container = container
        if isinstance(container, OrderedDict):
            self.kind = ORDERED_DICT
        elif isinstance(container, dict):
            self.kind = DICT
        elif isinstance(container, list):
            self.kind = LIST
        elif isinstance(container, set):
            self.kind = SET
        elif isinstance(container, deque):
            self.kind = DEQUE
        elif PyCell_Check(container):
            self.kind = CELL
        elif isinstance(container, FunctionType):
            self.kind = FUNCTION
        else:
            raise TypeError(f"a {type(container).__name__} cannot be watched")
        self.save()

    cdef object content(self):
        if self.kind == DICT:
            return dict(dict.items(self.container))
        if self.kind == ORDERED_DICT:
            return flattened(self.container)
        if self.kind == LIST:
            return list.copy(self.container)
        if self.kind == SET:
            return list(set.__iter__(self.container))
        if self.kind == DEQUE:
            return list(deque.__iter__(self.container))
        if self.kind == CELL:
            return [] if PyCell_GET(self.container) == NULL else [<object>PyCell_GET(self.container)]
        return [
            <object>PyFunction_GET_CODE(self.container),
            none_if_null(PyFunction_GET_DEFAULTS(self.container)),
            none_if_null(PyFunction_GET_KW_DEFAULTS(self.container)),
        ]

    cdef int save(self) except -1:
        self.saved = self.content()
        if self.kind == DICT:
            self.version = version_of(self.container)
        return 0

    cdef int is_unchanged(self) except -1:
        if self.kind == DICT:
            if self.version and self.version == version_of(self.container):
                return True
            if not is_same_dict(self.container, self.saved):
                return False
            self.version = version_of(self.container)
            return True
        if self.kind == LIST:
            return is_same_list(<list>self.container, self.saved)
        return is_same_list(self.content(), self.saved)


cdef class Watchlist:
    """Dicts, lists, sets, deques, cells and functions, each with a shallow copy of what it held."""

    cdef list entries

    def __init__(self):
        self.entries = []

    def __len__(self):
        return len(self.entries)

    def add(self, container):
        """Watches it at the next position. Raises TypeError for another kind of object."""
        self.entries.append(Entry(container))

    def container(self, Py_ssize_t at):
        """The object that is watched at this position."""
        return (<Entry>self.entries[at]).container

    def saved(self, Py_ssize_t at):
        """What it held: a dict for a dict, and otherwise a list.

        That has an ordered dict's keys and values in turn, and a function's code and its two defaults.
        """
        return (<Entry>self.entries[at]).saved

    def save(self, Py_ssize_t at):
        """Takes what it holds now as what it should hold."""
        (<Entry>self.entries[at]).save()

    def changed(self):
        """The positions of those that no longer hold the very same objects in the same order."""
        cdef Py_ssize_t at
        return [at for at in range(len(self.entries)) if not (<Entry>self.entries[at]).is_unchanged()]


cdef frozenset SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes})


def without_scalars(pairs):
    """The (key, value) pairs whose value could hold state."""
    return [pair for pair in pairs if type(pair[1]) not in SCALARS]


def has_same_bytes(cnp.ndarray one, cnp.ndarray other):
    """For two arrays of one size, each in one piece of memory."""
    return memcmp(cnp.PyArray_DATA(one), cnp.PyArray_DATA(other), cnp.PyArray_NBYTES(one)) == 0
