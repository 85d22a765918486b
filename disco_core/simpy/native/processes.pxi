# Processes: generators that are resumed by the events that they yield.

cdef extern from "Python.h":
    """
    static PyObject* disco_take_error(void) {
        PyObject *kind, *error, *traceback;
        PyErr_Fetch(&kind, &error, &traceback);
        PyErr_NormalizeException(&kind, &error, &traceback);
        if (traceback) PyException_SetTraceback(error, traceback);
        Py_XDECREF(kind);
        Py_XDECREF(traceback);
        return error;
    }
    """
    ctypedef enum PySendResult:
        PYGEN_RETURN, PYGEN_ERROR, PYGEN_NEXT
    PySendResult PyIter_Send(object generator, object value, PyObject** answer)
    PyObject* call_method "PyObject_CallMethodOneArg"(object thing, object name, object argument)
    bint PyGen_CheckExact(object thing)
    # An `except` clause would add the kernel's lines to the traceback, which is slow too.
    object take_error "disco_take_error"()
    object take_reference "(PyObject*)"(PyObject* owned)


cdef class Process(Event):
    """Runs a generator, and is the event of its end: its value is what the generator returns.

    Raises ValueError for what is no generator.
    """

    cdef public object _target

    def __init__(self, env, generator):
        begin_process(self, env, generator)

    @property
    def _generator(self):
        return self.detail

    @_generator.setter
    def _generator(self, generator):
        self.detail = generator

    @property
    def target(self):
        """The event that it waits for, or None once it has ended."""
        return self._target

    @property
    def name(self):
        """That of its generator."""
        return self.detail.__name__

    @property
    def is_alive(self):
        """Whether its generator has not ended yet."""
        return not self.is_triggered

    def interrupt(self, cause=None):
        """Has `Interrupt(cause)` raised in it. Raises RuntimeError if it has ended, or is the one that asks."""
        Interruption(self, cause)

    def _desc(self):
        return f"{type(self).__name__}({self.name})"

    def _resume(self, event):
        resume(self, as_event(event))


cdef class Initialize(Event):
    """Starts a process, ahead of the ordinary events of this instant."""

    def __init__(self, env, process):
        begin_start(self, env, process)


cdef class Interruption(Event):
    """Interrupts a process, ahead of the ordinary events of this instant."""

    def __init__(self, process, cause):
        cdef Process victim = process
        begin(self, victim.env)
        self.callbacks = [self._interrupt]
        self.outcome = FAILED
        self.is_defused = True
        set_value(self, Interrupt(cause))
        if victim.is_triggered:
            raise RuntimeError(f"{process} has terminated and cannot be interrupted.")
        if process is active_process_of(self.env):
            raise RuntimeError("A process is not allowed to interrupt itself.")
        self.detail = process
        schedule_urgently(self)

    @property
    def process(self):
        """The one to be interrupted."""
        return self.detail

    @process.setter
    def process(self, process):
        self.detail = process

    def _interrupt(self, event):
        cdef Process process = self.detail
        if process.is_triggered:  # An earlier interruption has ended it.
            return
        target = process._target
        resumption = (<object>process)._resume
        target.callbacks.remove(resumption)
        resumption(self)


cdef int begin_process(Process process, object env, object generator) except -1:
    if not PyGen_CheckExact(generator) and not hasattr(generator, "throw"):
        raise ValueError(f"{generator} is not a generator.")
    begin(process, env)
    process.detail = generator
    cdef Initialize start = Initialize.__new__(Initialize)
    begin_start(start, env, process)
    process._target = start
    return 0


cdef inline int begin_start(Initialize start, object env, Process process) except -1:
    if process is None:
        raise missing(process, "_resume")
    begin(start, env)
    wait_for(process, start)
    start.outcome = SUCCEEDED
    set_value(start, None)
    return schedule_urgently(start)


cdef inline int wait_for(Process process, Event event) except -1:
    if has_room_for_waiter(event) and inherits(process, Process, "_resume"):
        event.waiter = process
        event.is_awaited_by_condition = False
    else:
        callbacks_of(event).append((<object>process)._resume)
    return 0


cdef int resume(Process process, Event event) except -1:
    """Runs the generator until it yields an event that is still to be processed, or ends."""
    cdef Environment env = process.env
    cdef PyObject* answer = NULL
    cdef PySendResult status
    if env is None:
        raise missing(process, "env")
    env._active_proc = process
    while True:
        if event.outcome == SUCCEEDED and PyGen_CheckExact(process.detail):
            status = PyIter_Send(process.detail, value_of(event), &answer)
        else:
            status = hand_over(process.detail, event, &answer)
        if status != PYGEN_NEXT:
            end_process(process, status, answer)
            process._target = None
            break
        yielded = take_reference(answer)
        if not isinstance(yielded, Event):
            raise refusal_of_yield(process, yielded)
        event = <Event>yielded
        if not is_processed(event):
            wait_for(process, event)
            process._target = event
            break
    env._active_proc = None
    return 0


cdef PySendResult hand_over(object generator, Event event, PyObject** answer) noexcept:
    """As PyIter_Send, for a failure too, and for anything that acts as a generator."""
    try:
        if has_succeeded(event):
            method = "send"
            argument = value_of(event)
        else:
            event.is_defused = True
            method = "throw"
            argument = copy_of_failure(event)
    except BaseException as error:
        PyErr_SetObject(type(error), error)
        return PYGEN_ERROR
    answer[0] = call_method(generator, method, argument)
    if answer[0] == NULL:
        return PYGEN_ERROR
    return PYGEN_NEXT


cdef int end_process(Process process, PySendResult status, PyObject* answer) except -1:
    process.outcome = SUCCEEDED
    if status == PYGEN_RETURN:
        value = take_reference(answer)
    else:
        value = take_error()
        if isinstance(value, StopIteration):
            value = next(iter(value.args), None)
        else:
            process.outcome = FAILED
    set_value(process, value)
    if companions:
        note_end(process)
    return schedule_now(process)


cdef object refusal_of_yield(Process process, object yielded):
    if hasattr(yielded, "callbacks"):
        return unsupported(f"it uses a {type(yielded).__name__} as an event")
    return invalid_yield(process.detail, yielded)
