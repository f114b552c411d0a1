from enum import IntEnum
from typing import TypedDict

class Verdict(IntEnum):
    ACCEPTED = 0
    OUT_OF_RANGE = 1
    ABOVE_TOLERANCE = 2
    AS_LARGE_AS_B = 3
    NOT_ROUNDING = 4
    UNVERIFIED = 5

class Evidence(TypedDict):
    residual: float
    backward_error: float
    error: float
    largest: float
    may_be_singular: bool

def verdict(
    found: Evidence, tolerance: float, is_default_accuracy: bool, is_single: bool
) -> Verdict: ...
