"""Order, count, and only then factor."""

import math
from typing import NamedTuple

from .._ext.core import machine
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct.factor import Factor
from .._ext.direct.kernels import Kernels
from .._ext.direct.minimum_degree import Ordering
from .._ext.direct.structure import Structure

if machine.HAS_AVX2:
    from .._ext.direct.fronts_avx2 import install as install_fronts
    from .._ext.direct.substitution_avx2 import install as install_substitution
else:
    from .._ext.direct.fronts import install as install_fronts
    from .._ext.direct.substitution import install as install_substitution

KERNELS = Kernels()
install_fronts(KERNELS)
install_substitution(KERNELS)


class Size(NamedTuple):
    """Of a factor, or the most that one may have."""

    values: float = math.inf
    products: float = math.inf  # multiply-adds to make it

    def exceeds(self, other: "Size") -> bool:
        return self.values > other.values or self.products > other.products


def analyse(
    graph: Graph, limit: Size, most_work: float = math.inf, is_threaded: bool = True
) -> Structure | Size:
    """The factor's structure, or else a size over the limit that it has at least.

    The ordering also gives up after reading `most_work` entries.
    """
    ordering = Ordering(graph, *limit, most_work)
    if not ordering.is_complete:
        return Size(ordering.values, ordering.products)
    return Structure(graph, *ordering.tree(), is_threaded)


def factor(
    structure: Structure, graph: Graph, threads: int, may_be_indefinite: bool = False
) -> Factor:
    result = Factor(structure, graph, KERNELS, threads)
    if not (result.is_definite or may_be_indefinite):
        raise Indefinite("a pivot is not positive")
    return result
