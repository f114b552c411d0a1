from ._solver import DualKOSZ
