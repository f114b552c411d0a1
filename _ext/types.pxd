from libc.stdint cimport int32_t, int64_t

ctypedef int32_t vertex_t
ctypedef int64_t offset_t  # a place in an array of edges
