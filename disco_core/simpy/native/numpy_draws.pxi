# The methods of NumPy's Generator, and of its older RandomState.

cdef object Generator = np.random.Generator
cdef object RandomState = np.random.RandomState
cdef double SUM_TOLERANCE = 1e-9  # Within NumPy's own, however that sums.


cdef inline BitGenerator lock(object generator):
    """Another thread may be filling an array from it. Nothing that can raise may come before `unlock`."""
    cdef BitGenerator bits = generator._bit_generator
    bits.lock.acquire()
    return bits


cdef inline object unlock(BitGenerator bits, object drawn):
    bits.lock.release()
    return drawn


cdef inline double fraction(bitgen_t* source) noexcept:
    return source.next_double(source.state)


cdef inline int64_t whole_between(bitgen_t* source, double low, double high, bint is_legacy) noexcept:
    """From `low` to below `high`."""
    cdef uint64_t drawn
    random_bounded_uint64_fill(source, <uint64_t><int64_t>low, <uint64_t>(high - low) - 1, 1, is_legacy, &drawn)
    return <int64_t>drawn


def generator_random(self, size=None, dtype=np.float64, out=None):
    if size is None and dtype is numpy_float and out is None:
        bits = lock(self)
        return unlock(bits, fraction(&bits._bitgen))
    return originals["generator_random"](self, size, dtype, out)


def generator_uniform(self, low=0.0, high=1.0, size=None):
    cdef double start = plain(low), width = plain(high) - start
    if size is None and width > 0:
        bits = lock(self)
        return unlock(bits, start + width * fraction(&bits._bitgen))
    return originals["generator_uniform"](self, low, high, size)


def generator_exponential(self, scale=1.0, size=None):
    cdef double mean = plain(scale)
    if size is None and mean > 0:
        bits = lock(self)
        return unlock(bits, random_exponential(&bits._bitgen, mean))
    return originals["generator_exponential"](self, scale, size)


def generator_normal(self, loc=0.0, scale=1.0, size=None):
    cdef double mean = plain(loc), deviation = plain(scale)
    if size is None and mean == mean and deviation > 0:
        bits = lock(self)
        return unlock(bits, random_normal(&bits._bitgen, mean, deviation))
    return originals["generator_normal"](self, loc, scale, size)


def generator_lognormal(self, mean=0.0, sigma=1.0, size=None):
    cdef double centre = plain(mean), deviation = plain(sigma)
    if size is None and centre == centre and deviation > 0:
        bits = lock(self)
        return unlock(bits, random_lognormal(&bits._bitgen, centre, deviation))
    return originals["generator_lognormal"](self, mean, sigma, size)


def generator_gamma(self, shape, scale=1.0, size=None):
    cdef double form = plain(shape), factor = plain(scale)
    if size is None and form > 0 and factor > 0:
        bits = lock(self)
        return unlock(bits, random_gamma(&bits._bitgen, form, factor))
    return originals["generator_gamma"](self, shape, scale, size)


def generator_beta(self, a, b, size=None):
    cdef double alpha = plain(a), beta = plain(b)
    if size is None and alpha > 0 and beta > 0:
        bits = lock(self)
        return unlock(bits, random_beta(&bits._bitgen, alpha, beta))
    return originals["generator_beta"](self, a, b, size)


def generator_weibull(self, a, size=None):
    cdef double form = plain(a)
    if size is None and form > 0:
        bits = lock(self)
        return unlock(bits, random_weibull(&bits._bitgen, form))
    return originals["generator_weibull"](self, a, size)


def generator_triangular(self, left, mode, right, size=None):
    cdef double low = plain(left), peak = plain(mode), high = plain(right)
    if size is None and low <= peak <= high and low < high:
        bits = lock(self)
        return unlock(bits, random_triangular(&bits._bitgen, low, peak, high))
    return originals["generator_triangular"](self, left, mode, right, size)


def generator_poisson(self, lam=1.0, size=None):
    cdef double mean = plain(lam)
    if size is None and mean > 0:
        bits = lock(self)
        return unlock(bits, random_poisson(&bits._bitgen, mean))
    return originals["generator_poisson"](self, lam, size)


def generator_binomial(self, n, p, size=None):
    cdef double trials = whole(n), chance = plain(p)
    cdef binomial_t constants
    if size is None and trials > 0 and 0 < chance < 1:
        constants.has_binomial = False
        bits = lock(self)
        return unlock(bits, random_binomial(&bits._bitgen, chance, <int64_t>trials, &constants))
    return originals["generator_binomial"](self, n, p, size)


def generator_integers(self, low, high=None, size=None, dtype=np.int64, endpoint=False):
    cdef double start = 0, end = whole(low)
    if high is not None:
        start, end = end, whole(high)
    end += endpoint is True
    if size is None and dtype is numpy_int and type(endpoint) is bool and start < end:
        bits = lock(self)
        return numpy_int(unlock(bits, whole_between(&bits._bitgen, start, end, False)))
    return originals["generator_integers"](self, low, high, size, dtype, endpoint)


def generator_choice(self, a, size=None, replace=True, p=None, axis=0, shuffle=True):
    if type(self) is Generator and size is None and replace is True and type(axis) is int and axis == 0:
        if shuffle is True:
            chosen = choose(self, a, p, False)
            if chosen is not NotImplemented:
                return chosen
    return originals["generator_choice"](self, a, size, replace, p, axis, shuffle)


def legacy_uniform(self, low=0.0, high=1.0, size=None):
    cdef double start = plain(low), width = plain(high) - start
    if size is None and width > 0:
        bits = lock(self)
        return unlock(bits, start + width * fraction(&bits._bitgen))
    return originals["legacy_uniform"](self, low, high, size)


def legacy_exponential(self, scale=1.0, size=None):
    cdef double mean = plain(scale)
    if size is None and mean > 0:
        bits = lock(self)
        return unlock(bits, mean * -log(1.0 - fraction(&bits._bitgen)))
    return originals["legacy_exponential"](self, scale, size)


def legacy_triangular(self, left, mode, right, size=None):
    cdef double low = plain(left), peak = plain(mode), high = plain(right)
    if size is None and low <= peak <= high and low < high:
        bits = lock(self)
        return unlock(bits, random_triangular(&bits._bitgen, low, peak, high))
    return originals["legacy_triangular"](self, left, mode, right, size)


def legacy_randint(self, low, high=None, size=None, dtype=int):
    cdef double start = 0, end = whole(low)
    if high is not None:
        start, end = end, whole(high)
    if size is None and dtype is int and start < end:
        bits = lock(self)
        return unlock(bits, whole_between(&bits._bitgen, start, end, True))
    return originals["legacy_randint"](self, low, high, size, dtype)


def legacy_choice(self, a, size=None, replace=True, p=None):
    if type(self) is RandomState and size is None and replace is True:
        chosen = choose(self, a, p, True)
        if chosen is not NotImplemented:
            return chosen
    return originals["legacy_choice"](self, a, size, replace, p)


cdef object choose(object generator, object population, object chances, bint is_legacy):
    """NotImplemented, with nothing drawn, if the arguments are unusual."""
    cdef cnp.ndarray options = None
    cdef double count = whole(population)
    cdef Py_ssize_t index
    if type(population) in (list, tuple, range, cnp.ndarray):
        options = cnp.PyArray_FROM_O(population)
        if cnp.PyArray_NDIM(options) == 1:
            count = cnp.PyArray_SIZE(options)
    if not count > 0:
        return NotImplemented
    if chances is None:
        bits = lock(generator)
        index = unlock(bits, whole_between(&bits._bitgen, 0, count, is_legacy))
    else:
        index = weighted_index(generator, chances, <Py_ssize_t>count)
    if index < 0:
        return NotImplemented
    if options is None:
        return index
    return options[index]


cdef Py_ssize_t weighted_index(object generator, object chances, Py_ssize_t count) except -2:
    """-1, with nothing drawn, unless there are `count` chances that add up to 1."""
    if type(chances) not in (list, tuple, cnp.ndarray):
        return -1
    cdef cnp.ndarray array = cnp.PyArray_FROM_OTF(chances, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    cdef double* weights = <double*>cnp.PyArray_DATA(array)
    cdef double total = 0, running = 0, drawn
    cdef Py_ssize_t at
    if cnp.PyArray_NDIM(array) != 1 or cnp.PyArray_SIZE(array) != count:
        return -1
    for at in range(count):
        if signbit(weights[at]):
            return -1
        total += weights[at]
    if not fabs(total - 1) < SUM_TOLERANCE:
        return -1
    bits = lock(generator)
    drawn = unlock(bits, fraction(&bits._bitgen))
    for at in range(count - 1):
        running += weights[at]
        if drawn < running / total:
            return at
    return count - 1
