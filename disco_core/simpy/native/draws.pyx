# cython: binding=True, emit_code_comments=False
# distutils: extra_compile_args = -fno-plt
"""Single draws with the bits of NumPy's and Python's own. A call that is at all unusual goes to the original."""

import numpy as np

cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.number cimport PyNumber_Add, PyNumber_Multiply, PyNumber_Subtract
from libc.math cimport NAN, fabs, log, signbit
from libc.stdint cimport int64_t, uint64_t
from numpy.random cimport BitGenerator, bitgen_t
from numpy.random.c_distributions cimport (
    binomial_t,
    random_beta,
    random_binomial,
    random_exponential,
    random_gamma,
    random_lognormal,
    random_normal,
    random_poisson,
    random_triangular,
    random_weibull,
)

cnp.import_array()

originals = {}
"""By the name of a function here, the method that it stands in for."""

cdef object numpy_float = np.float64
cdef object numpy_int = np.int64
cdef double LARGEST = 2.0**52


cdef extern from "numpy/random/distributions.h":
    void random_bounded_uint64_fill(
        bitgen_t* source, uint64_t low, uint64_t range, cnp.npy_intp count, bint is_masked, uint64_t* drawn
    )

cdef extern from "Python.h":
    void PyType_Modified(type kind)


def note_change(type kind):
    """Has Python forget what it remembers of a class's members."""
    PyType_Modified(kind)


cdef inline double plain(object number) except? -1:
    """NaN, with which every comparison fails, for all but a float or a whole number of moderate size."""
    cdef double value = NAN
    cdef int overflow = 0
    kind = type(number)
    if kind is float or kind is numpy_float:
        value = PyFloat_AS_DOUBLE(number)
    elif kind is int or kind is numpy_int:
        value = PyLong_AsLongAndOverflow(number, &overflow)
        if overflow:
            return NAN
    if fabs(value) < LARGEST:
        return value
    return NAN


cdef inline double whole(object number) except? -1:
    if type(number) is int or type(number) is numpy_int:
        return plain(number)
    return NAN


include "numpy_draws.pxi"
include "python_draws.pxi"
