from .checked import CheckedSolve as CheckedSolve
