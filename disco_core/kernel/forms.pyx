"""The form of a node's attributes: all that decides which compiled program fits them, found without numba."""

cimport numpy as cnp

cnp.import_array()

cdef object MISSING = object()
cdef int ARRAY_FLAGS = (
    cnp.NPY_ARRAY_C_CONTIGUOUS | cnp.NPY_ARRAY_F_CONTIGUOUS | cnp.NPY_ARRAY_ALIGNED | cnp.NPY_ARRAY_WRITEABLE
)


def read_attributes(node, tuple names):
    """Those of the named attributes that the node has, and a key that is equal only where their types are."""
    cdef dict values = {}
    cdef list forms = []
    for name in names:
        value = getattr(node, name, MISSING)
        if value is not MISSING:
            values[name] = value
            forms.append(name)
            forms.append(form_of(value))
    return values, tuple(forms)


cdef object form_of(object value):
    kind = type(value)
    if kind is cnp.ndarray:
        dtype = (<cnp.ndarray>value).descr
        # Two dtypes are equal even if only one is aligned, which their flags tell.
        return kind, dtype, (<object>dtype).flags, cnp.PyArray_NDIM(value), cnp.PyArray_FLAGS(value) & ARRAY_FLAGS
    if kind is list:
        return kind, frozenset([form_of_item(item) for item in <list>value])
    if isinstance(value, tuple):
        return kind, tuple([form_of_item(item) for item in value])
    return kind


cdef object form_of_item(object item):
    """Compiled code takes no list inside another value, so one that holds itself need not be followed."""
    if type(item) is list:
        return list
    return form_of(item)
