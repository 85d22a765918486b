cpdef object copy_value(object value, int depth=*)
cpdef bytes encode_payload(object data, object headers)
cpdef tuple decode_payload(object encoded)
