# cython: boundscheck=True, wraparound=True, embedsignature=True, embedsignature.format=clinic
"""Random streams: xoshiro256++ under NumPy's distributions, without NumPy's cost for each call.

Each `draw_` function returns NaN for parameters out of range. Python and numba call the same ones,
so they get the same numbers.
"""

from array import array
from hashlib import blake2b

cimport cython
from cpython.number cimport PyNumber_Index
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy
from numpy.random cimport bitgen_t
from numpy.random cimport c_distributions as c

cdef extern from *:
    """
    #ifndef DISCO_LINKED_NUMPY
    #define DISCO_LINKED_NUMPY "unknown"
    #endif
    """
    const char *DISCO_LINKED_NUMPY

# The samplers are linked in, so the NumPy that this was built against decides their draws.
LINKED_NUMPY = DISCO_LINKED_NUMPY.decode()


def entropy(*parts):
    """32 bytes that depend on these numbers and texts alone."""
    return hashed("".join([framed(str(part)) for part in parts]))


cdef inline str framed(str part):
    return f"{len(part)}:{part}"


cdef inline bytes hashed(str text):
    return blake2b(text.encode("utf-8", "surrogatepass"), digest_size=32).digest()


cdef str lead_of(object seed, object repno):
    """What the texts that key a replication's streams all begin with."""
    return framed("stream") + framed(str(seed)) + framed(str(repno))


cdef inline uint64_t rotate(uint64_t word, int by) noexcept nogil:
    return (word << by) | (word >> (64 - by))


cdef uint64_t next_word(void* source) noexcept nogil:
    cdef uint64_t* words = (<Source*>source).words
    cdef uint64_t result = rotate(words[0] + words[3], 23) + words[0], carried = words[1] << 17
    words[2] ^= words[0]
    words[3] ^= words[1]
    words[1] ^= words[2]
    words[0] ^= words[3]
    words[2] ^= carried
    words[3] = rotate(words[3], 45)
    return result


cdef uint32_t next_half(void* source) noexcept nogil:
    return next_word(source) >> 32


cdef double draw_random(void* source) noexcept nogil:
    return <int64_t>(next_word(source) >> 11) * (1.0 / 9007199254740992.0)


cdef inline bitgen_t* bits(bitgen_t* generator, Source* source) noexcept:
    generator.state = source
    generator.next_uint64 = generator.next_raw = next_word
    generator.next_uint32 = next_half
    generator.next_double = draw_random
    return generator


cdef inline bint is_size(double value) noexcept:
    return 0 <= value < INFINITY


cdef int64_t draw_below(Source* source, int64_t bound) noexcept:
    """Lemire's method, as in NumPy. Most bounds fit 32 bits, and then no call leaves this function."""
    cdef bitgen_t g
    cdef uint64_t product
    if not 1 < bound <= 0xFFFFFFFFu:
        return c.random_bounded_uint64(bits(&g, source), 0, bound - 1, 0, False)
    while True:
        product = next_half(source) * <uint64_t>bound
        if <uint32_t>product >= bound or <uint32_t>product >= (1ULL << 32) % <uint64_t>bound:
            return product >> 32


cdef double draw_uniform(Source* source, double low, double high) noexcept:
    return low + (high - low) * draw_random(source) if is_size(high - low) else NAN


cdef double draw_exponential(Source* source, double scale) noexcept:
    cdef bitgen_t g
    return c.random_exponential(bits(&g, source), scale) if is_size(scale) else NAN


cdef double draw_normal(Source* source, double loc, double scale) noexcept:
    cdef bitgen_t g
    return c.random_normal(bits(&g, source), loc, scale) if is_size(scale) else NAN


cdef double draw_lognormal(Source* source, double mean, double sigma) noexcept:
    cdef bitgen_t g
    return c.random_lognormal(bits(&g, source), mean, sigma) if is_size(sigma) else NAN


cdef double draw_gamma(Source* source, double shape, double scale) noexcept:
    cdef bitgen_t g
    return c.random_gamma(bits(&g, source), shape, scale) if is_size(shape) and is_size(scale) else NAN


cdef double draw_beta(Source* source, double a, double b) noexcept:
    cdef bitgen_t g
    return c.random_beta(bits(&g, source), a, b) if a > 0 and b > 0 and isfinite(a + b) else NAN


cdef double draw_weibull(Source* source, double a) noexcept:
    cdef bitgen_t g
    return c.random_weibull(bits(&g, source), a) if is_size(a) else NAN


cdef double draw_pareto(Source* source, double a) noexcept:
    cdef bitgen_t g
    return c.random_pareto(bits(&g, source), a) if a > 0 else NAN


cdef double draw_triangular(Source* source, double left, double mode, double right) noexcept:
    cdef bitgen_t g
    if not (left <= mode <= right and left < right):
        return NAN
    return c.random_triangular(bits(&g, source), left, mode, right)


cdef double draw_poisson(Source* source, double lam) noexcept:
    cdef bitgen_t g
    return c.random_poisson(bits(&g, source), lam) if 0 <= lam < 1e15 else NAN


cdef double draw_geometric(Source* source, double p) noexcept:
    cdef bitgen_t g
    return c.random_geometric(bits(&g, source), p) if 1e-14 < p <= 1 else NAN


cdef double draw_binomial(Source* source, double n, double p) noexcept:
    cdef bitgen_t g
    cdef c.binomial_t scratch
    scratch.has_binomial = 0
    if not (0 <= n < 1e15 and n == <int64_t>n and 0 <= p <= 1):
        return NAN
    return c.random_binomial(bits(&g, source), p, <int64_t>n, &scratch)


cdef double draw_negative_binomial(Source* source, double n, double p) noexcept:
    cdef bitgen_t g
    if not (0 < p <= 1 and 0 < n < 1e13 * p):
        return NAN
    return c.random_negative_binomial(bits(&g, source), n, p)


DRAWS = {
    "random": <size_t>draw_random,
    "below": <size_t>draw_below,
    "uniform": <size_t>draw_uniform,
    "exponential": <size_t>draw_exponential,
    "normal": <size_t>draw_normal,
    "lognormal": <size_t>draw_lognormal,
    "gamma": <size_t>draw_gamma,
    "beta": <size_t>draw_beta,
    "weibull": <size_t>draw_weibull,
    "pareto": <size_t>draw_pareto,
    "triangular": <size_t>draw_triangular,
    "poisson": <size_t>draw_poisson,
    "geometric": <size_t>draw_geometric,
    "binomial": <size_t>draw_binomial,
    "negative_binomial": <size_t>draw_negative_binomial,
}
OUT_OF_RANGE = "a parameter of this random draw is out of its range"


cdef inline double checked(double drawn) except? -1:
    if isnan(drawn):
        raise ValueError(OUT_OF_RANGE)
    return drawn


@cython.final
@cython.no_gc
cdef class Stream:
    """One sequence of random numbers, drawn one at a time under NumPy's names and parameters.

    `Node.stream` makes it, for a `name` and a `key`. Checkpoints save its state, and numba functions draw
    the same numbers from it. A draw raises ValueError for a parameter outside the range that it states.
    """

    def __init__(self, seed, repno, str name, str key):
        self.name, self.key = name, key
        self.start(lead_of(seed, repno))

    cdef int start(self, str lead) except -1:
        """Goes to its first number in a replication. Its state is then `entropy` of the lead, name and key."""
        cdef bytes state = hashed(lead + framed(self.name) + framed(self.key))
        memcpy(&self.source, <char*>state, sizeof(Source))
        return 0

    @property
    def _state(self):
        return (<char*>&self.source)[:sizeof(Source)]

    @_state.setter
    def _state(self, bytes state):
        assert len(state) == sizeof(Source)
        memcpy(&self.source, <char*>state, sizeof(Source))

    @property
    def _address(self):
        return <size_t>&self.source

    @property
    def _numba_type_(self):
        return numba_types().stream_type

    def __repr__(self):
        return f"Stream({self.name!r}, key={self.key!r})"

    def random(self):
        """A float that is uniform from 0 up to, but not including, 1."""
        return draw_random(&self.source)

    def integers(self, low, high=None, bint endpoint=False):
        """A uniform integer from `low` up to `high`, or with no `high` from 0 up to `low`.

        The upper end is included only with `endpoint`. The range must not be empty.
        """
        cdef int64_t start = 0 if high is None else PyNumber_Index(low)
        cdef int64_t end = PyNumber_Index(low if high is None else high)
        cdef int64_t bound = <uint64_t>end - <uint64_t>start + endpoint
        if bound <= 0 or end < start:
            raise ValueError(OUT_OF_RANGE)
        return start + draw_below(&self.source, bound)

    def choice(self, a, p=None):
        """One item of the sequence `a`, or of `range(a)`, which must not be empty.

        `p` gives each item's probability, and must sum to 1. Without it, all are equally likely.
        """
        cdef double left, total
        items = a if hasattr(a, "__len__") else range(a)
        if p is None:
            return items[self.integers(len(items))]
        total = 0
        for share in p:
            total += share if share >= 0 else NAN
        if len(p) != len(items) or not abs(total - 1) < 1e-8:
            raise ValueError(OUT_OF_RANGE)
        left = draw_random(&self.source) * total
        for at, share in enumerate(p):
            left -= share
            if left < 0:
                break
        return items[at]

    def uniform(self, double low=0.0, double high=1.0):
        """A float that is uniform between the finite `low` and `high`, with low <= high."""
        return checked(draw_uniform(&self.source, low, high))

    def exponential(self, double scale=1.0):
        """An exponential draw with the mean `scale`, which is 1 / rate, finite and >= 0."""
        return checked(draw_exponential(&self.source, scale))

    def standard_exponential(self):
        """An exponential draw with the mean 1."""
        return draw_exponential(&self.source, 1)

    def normal(self, double loc=0.0, double scale=1.0):
        """A normal draw with the mean `loc` and the standard deviation `scale`, finite and >= 0."""
        return checked(draw_normal(&self.source, loc, scale))

    def standard_normal(self):
        """A normal draw with the mean 0 and the standard deviation 1."""
        return draw_normal(&self.source, 0, 1)

    def lognormal(self, double mean=0.0, double sigma=1.0):
        """A draw whose logarithm is normal, with that `mean` and the standard deviation `sigma` >= 0."""
        return checked(draw_lognormal(&self.source, mean, sigma))

    def gamma(self, double shape, double scale=1.0):
        """A gamma draw with the mean shape * scale. Both are finite and >= 0."""
        return checked(draw_gamma(&self.source, shape, scale))

    def beta(self, double a, double b):
        """A beta draw between 0 and 1, with the mean a / (a + b). Both are finite and > 0."""
        return checked(draw_beta(&self.source, a, b))

    def weibull(self, double a):
        """A Weibull draw with the scale 1 and the shape `a`, finite and >= 0."""
        return checked(draw_weibull(&self.source, a))

    def pareto(self, double a):
        """A Lomax draw, from 0 up, with the shape `a` > 0. Add 1 for the classical Pareto distribution."""
        return checked(draw_pareto(&self.source, a))

    def triangular(self, double left, double mode, double right):
        """A triangular draw that peaks at `mode`, with left <= mode <= right and left < right."""
        return checked(draw_triangular(&self.source, left, mode, right))

    def poisson(self, double lam=1.0):
        """A Poisson count with the mean `lam`, where 0 <= lam < 1e15."""
        return <int64_t>checked(draw_poisson(&self.source, lam))

    def geometric(self, double p):
        """The number of trials up to and including the first success, of chance 1e-14 < p <= 1 each."""
        return <int64_t>checked(draw_geometric(&self.source, p))

    def binomial(self, double n, double p):
        """The number of successes in `n` trials of chance 0 <= p <= 1. `n` is whole, with 0 <= n < 1e15."""
        return <int64_t>checked(draw_binomial(&self.source, n, p))

    def negative_binomial(self, double n, double p):
        """The number of failures before `n` successes of chance 0 < p <= 1, where 0 < n < 1e13 * p."""
        return <int64_t>checked(draw_negative_binomial(&self.source, n, p))


@cython.final
cdef class Streams:
    """One `Stream` of the same `name` for each of the `keys`, indexed alike in Python and in numba."""

    def __init__(self, str name, members):
        self.name = name
        self.members = tuple(members)
        self.keys = tuple([member.key for member in self.members])
        # What numba sees: the count, then each member's address.
        self.table = array("Q", [len(self.members), *[member._address for member in self.members]])
        self._address = self.table.buffer_info()[0]

    @property
    def _numba_type_(self):
        return numba_types().streams_type

    def __len__(self):
        return len(self.members)

    def __getitem__(self, Py_ssize_t at):
        return self.members[at]


cdef object glue = None


cdef object numba_types():
    """numba asks for a type when it first meets a stream, so no other model pays for importing it."""
    global glue
    if glue is None:
        from disco_core.kernel.compiled import streams as glue
    return glue
