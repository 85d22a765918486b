# The methods of `random.Random`. They ask for their bits by name, as those do, so they serve a subclass too.

cdef object absent = object()
cdef double RATIO_SCALE = 1.7155277699214135  # 4 exp(-1/2) / sqrt(2)


cdef inline double next_fraction(object generator) except? -1:
    return generator.random()


cdef dict given(dict arguments):
    """Some defaults came only with a later Python."""
    return {name: value for name, value in arguments.items() if value is not absent}


def python_expovariate(self, lambd=absent):
    cdef double rate = plain(lambd), rest
    if type(lambd) in (float, int) and rate > 0:
        rest = 1.0 - next_fraction(self)
        if not rest > 0:
            raise ValueError("math domain error")
        return -log(rest) / rate
    return originals["python_expovariate"](self, **given({"lambd": lambd}))


def python_uniform(self, a, b):
    # Cython's own operators take shortcuts, which can change the sign of a zero.
    width = PyNumber_Subtract(b, a)
    return PyNumber_Add(a, PyNumber_Multiply(width, self.random()))


def python_normalvariate(self, mu=0.0, sigma=1.0):
    """By Kinderman and Monahan's ratio of uniforms."""
    cdef double upper, lower, ratio
    while True:
        upper = next_fraction(self)
        lower = 1.0 - next_fraction(self)
        ratio = RATIO_SCALE * (upper - 0.5) / lower
        if ratio * ratio / 4.0 <= -log(lower):
            return PyNumber_Add(mu, PyNumber_Multiply(ratio, sigma))


def python__randbelow(self, n):
    bit_count = n.bit_length()
    while True:
        drawn = self.getrandbits(bit_count)
        if drawn < n:
            return drawn


def python_randrange(self, start, stop=None, step=absent):
    if step is absent and type(start) is int:
        if stop is None and start > 0:
            return self._randbelow(start)
        if type(stop) is int and start < stop:
            return start + self._randbelow(stop - start)
    return originals["python_randrange"](self, start, stop, **given({"step": step}))


def python_choice(self, seq):
    if type(seq) in (list, tuple) and seq:
        return seq[self._randbelow(len(seq))]
    return originals["python_choice"](self, seq)


def python_choices(self, population, weights=None, *, cum_weights=None, k=1):
    cdef double total = 0, running = 0, drawn
    cdef Py_ssize_t at
    is_single = cum_weights is None and type(k) is int and k == 1
    if is_single and type(weights) in (list, tuple) and len(population) == len(weights):
        for weight in weights:
            total += weight_of(weight)
    if not 0 < total < LARGEST:
        return originals["python_choices"](self, population, weights, cum_weights=cum_weights, k=k)
    drawn = next_fraction(self) * total
    for at in range(len(weights) - 1):
        running += weight_of(weights[at])
        if drawn < running:
            return [population[at]]
    return [population[len(weights) - 1]]


cdef inline double weight_of(object weight) except? -1:
    cdef double value = plain(weight)
    if value < 0:
        return NAN
    return value
