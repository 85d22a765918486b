"""The memory in which a compiled node keeps its attributes while it runs."""

from libc.stdlib cimport calloc, free

COMMANDS = CALL, LOAD, STORE, FREE


cdef class CompiledHandler:
    """Stands for a node's `on_events`. The frame takes `values`, and `changing` names those it alters."""

    def __init__(self, node, size_t entry, size_t size, list values, tuple changing):
        self.node, self.values, self.changing = node, values, changing
        self.frame = <Frame*>calloc(1, size)
        if self.frame == NULL:
            raise MemoryError
        self.frame.entry = <Entry>entry
        dlogger = node.dlogger
        self.frame.node, self.frame.dlogger = <PyObject*>node, <PyObject*>dlogger
        run_frame(self.frame, LOAD, <PyObject*>values)

    def __dealloc__(self):
        if self.frame != NULL:
            run_frame(self.frame, FREE, NULL)
            free(self.frame)

    def rewind(self):
        """Takes the values that it was made with again, as they now are."""
        run_frame(self.frame, LOAD, <PyObject*>self.values)

    def publish(self):
        """Brings the attributes of the Python object up to date."""
        cdef list values = []
        run_frame(self.frame, STORE, <PyObject*>values)
        for name, value in zip(self.changing, values):
            setattr(self.node, name, value)
