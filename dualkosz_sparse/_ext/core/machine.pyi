OPENMP: bool

def max_threads() -> int: ...

HAS_AVX2: bool
