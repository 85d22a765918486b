# What a subclass or an instance has replaced. A method that is replaced is called by its name, as Python would.

cdef extern from "Python.h":
    """
    #define disco_is_subclassed(thing) (Py_TYPE(thing)->tp_flags & Py_TPFLAGS_HEAPTYPE)
    #define disco_version(thing) (Py_TYPE(thing)->tp_version_tag)
    #define disco_class_names(kind) (((PyTypeObject*)(kind))->tp_dict)
    #define disco_attributes(thing) (*(PyObject**)((char*)(thing) + Py_TYPE(thing)->tp_dictoffset))
    #define disco_offset(thing) ((char*)&(thing)->attributes - (char*)(thing))
    #define disco_drop_attributes(thing) Py_CLEAR((thing)->attributes)
    #define disco_keep_attributes_at(kind, offset) (((PyTypeObject*)(kind))->tp_dictoffset = (offset))
    """
    PyObject* attributes_in "disco_attributes"(object thing)
    Py_ssize_t offset_in_event "disco_offset"(Event event)
    Py_ssize_t offset_in_environment "disco_offset"(Environment env)
    Py_ssize_t offset_in_resource "disco_offset"(BaseResource resource)
    void keep_attributes_at "disco_keep_attributes_at"(object kind, Py_ssize_t offset)
    void drop_attributes "disco_drop_attributes"(Event event)
    bint is_subclassed "disco_is_subclassed"(object thing)
    unsigned int class_version "disco_version"(object thing)
    PyObject* class_names "disco_class_names"(object kind)
    PyObject* find_in_class "_PyType_Lookup"(PyTypeObject* kind, object name)
    void PyType_Modified(PyTypeObject* kind)
    Py_ssize_t PyDict_GET_SIZE(PyObject* names)
    object PyObject_GenericGetDict(object thing, void* context)


cdef enum:
    VETTED_COUNT = 256

cdef unsigned int vetted_versions[VETTED_COUNT]
cdef dict fields_by_class = {}


cdef inline bint is_plain(object thing) noexcept:
    """Whether it is of one of the kernel's own classes, and nothing has been set on it."""
    cdef PyObject* attributes = attributes_in(thing)
    return not is_subclassed(thing) and (attributes == NULL or PyDict_GET_SIZE(attributes) == 0)


cdef inline bint inherits(object thing, object base, str name) noexcept:
    """Whether `thing.name` is still what the kernel's class `base` defines."""
    if is_plain(thing):
        return True
    return is_inherited(thing, base, name)


cdef bint is_inherited(object thing, object base, str name) noexcept:
    cdef PyObject* attributes = attributes_in(thing)
    if attributes != NULL and name in <dict>attributes:
        return False
    if not is_subclassed(thing):
        return True
    return find_in_class(Py_TYPE(thing), name) == find_in_class(<PyTypeObject*>base, name)


cdef object unsupported(str use):
    """The error to raise. The use is noted too, since the model may catch the error."""
    unsupported_uses.append(use)
    return Unsupported(use)


cdef inline int vet(object thing) except -1:
    """Raises Unsupported if its class hides a field, which compiled code would go on using."""
    if is_subclassed(thing):
        return vet_subclass(thing)
    return 0


cdef int vet_subclass(object thing) except -1:
    # Python gives a class a new version whenever it, or one of its bases, is changed.
    cdef unsigned int version = class_version(thing)
    if version != 0 and vetted_versions[version % VETTED_COUNT] == version:
        return 0
    kind = type(thing)
    compiled = [base for base in kind.__mro__ if base in fields_by_class]
    if not all([issubclass(compiled[0], base) for base in compiled]):  # Their fields lie in the same places.
        raise unsupported(f"the class {kind.__name__} joins two of SimPy's")
    for base in compiled:
        for name in fields_by_class[base]:
            if find_in_class(<PyTypeObject*>kind, name) != find_in_class(<PyTypeObject*>base, name):
                raise unsupported(f"the class {kind.__name__} redefines {name}")
    version = class_version(thing)
    vetted_versions[version % VETTED_COUNT] = version
    return 0


def attributes_of(thing):
    """What has been set on an object, beside the fields of a compiled class."""
    return PyObject_GenericGetDict(thing, NULL)


def _noted_attributes(thing):
    unsupported_uses.append(f"it reads the __dict__ of a {type(thing).__name__}")
    return attributes_of(thing)


cdef protect(object kind, tuple fields):
    """Declares the attributes that a class keeps in C, where SimPy's keeps them in `__dict__`."""
    fields_by_class[kind] = fields_by_class.get(kind, ()) + fields


cdef allow_attributes(object base, Py_ssize_t offset):
    """Makes the field at `offset` the `__dict__` of a family of classes. Cython's own would cost each event a dict."""
    protect(base, ("__setattr__", "__getattribute__"))
    (<dict>class_names(base))["__dict__"] = property(_noted_attributes)
    family = [base]
    for kind in family:
        keep_attributes_at(kind, offset)
        family += kind.__subclasses__()
    PyType_Modified(<PyTypeObject*>base)
