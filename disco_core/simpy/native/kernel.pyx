# cython: embedsignature=True, embedsignature.format=clinic, emit_code_comments=False
# distutils: extra_compile_args = -fno-plt
"""SimPy's classes, compiled. The parts are one module, so that the compiler can inline across them."""

import heapq
import itertools
import weakref
from contextvars import ContextVar
from operator import attrgetter
from types import GenericAlias

import numpy as np

from disco_core.simpy.plain import (
    EmptySchedule,
    Interrupt,
    Preempted,
    StopSimulation,
    Unsupported,
    invalid_yield,
    unsupported_uses,
)

cimport cython
from cpython.exc cimport PyErr_CheckSignals, PyErr_SetObject
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.list cimport PyList_Check, PyList_GET_ITEM, PyList_GET_SIZE
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.number cimport PyNumber_Add
from cpython.object cimport Py_TYPE, PyObject, PyTypeObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.math cimport INFINITY, NAN, ceil, isfinite, log10, signbit
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

include "overrides.pxi"
include "agenda.pxi"
include "events.pxi"
include "processes.pxi"
include "conditions.pxi"
include "environment.pxi"
include "requests.pxi"
include "resources.pxi"
include "stores.pxi"
include "gauges.pxi"
include "probes.pxi"

allow_attributes(Event, offset_in_event(Event.__new__(Event)))
allow_attributes(Environment, offset_in_environment(Environment.__new__(Environment)))
allow_attributes(BaseResource, offset_in_resource(BaseResource.__new__(BaseResource)))

protect(Event, ("__getattr__", "env", "callbacks", "_value", "_ok", "_defused"))
protect(Timeout, ("_delay",))
protect(Interruption, ("process",))
protect(Process, ("_generator", "_target"))
protect(Condition, ("_evaluate", "_events", "_count"))
protect(Environment, ("_now", "_queue", "_eid", "_active_proc"))
protect(Put, ("resource", "proc"))
protect(Get, ("resource", "proc"))
protect(Request, ("usage_since",))
protect(PriorityRequest, ("priority", "preempt", "time", "key"))
protect(Release, ("request",))
protect(StorePut, ("item",))
protect(FilterStoreGet, ("filter",))
protect(ContainerPut, ("amount",))
protect(ContainerGet, ("amount",))
protect(BaseResource, ("_env", "_capacity", "put_queue", "get_queue"))
protect(Resource, ("users", "queue"))
protect(Store, ("items",))
protect(Container, ("_level",))
