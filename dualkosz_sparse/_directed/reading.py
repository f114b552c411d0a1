"""From the caller's matrix to a directed graph's `System`, with its method set up."""

from dataclasses import replace

from .._core.errors import UnsupportedMatrixError
from .._core.types import Floats
from .._system.mapping import NullVectors
from .._system.singularity import DOUBTFUL, FLOATING, Components
from .._system.stored import StoredMatrix
from .._system.system import System
from .closed_classes import is_coupled, read_closed_classes
from .digraph import Digraph, lumped, read_digraph
from .hidden_classes import hidden_classes
from .mapping import DirectedMapping, directed_system, mapping_of
from .null_vectors import confined_basis, spread_basis
from .response import Grounded
from .rooting import Singular, required, root_classes
from .tools import Tools, not_an_m_matrix, set_up_mapping

# A matrix that is not dominant is taken up to this condition number.
WORST_CONDITION = 1e13


def read_directed(stored: StoredMatrix, tools: Tools) -> System:
    digraph = read_digraph(stored, tools.threads, tools.checks_only_residuals)
    components = read_closed_classes(stored, digraph)
    if (
        not components.has(FLOATING, *DOUBTFUL)
        and (whole := lumped(digraph)) is not digraph
    ):
        digraph, components = (
            whole,
            Components(whole.labels, components.readings[:1], False),
        )
    floats = components.floats()
    leaks = digraph.inner.ground * floats[digraph.labels] if floats.any() else None
    singular = None if leaks is None else Singular(components, leaks)
    try:
        return _verified(stored, digraph, components, singular, tools)
    except UnsupportedMatrixError:
        if digraph.is_signed or digraph.is_dominant:
            raise
        singular = hidden_classes(stored, digraph, tools)
        components = singular.components
        singular = singular if components.floats().any() else None
        if singular:  # its sums may be near zero, but do not give its null vectors
            digraph = replace(digraph, is_rounded=True)
        return _verified(stored, digraph, components, singular, tools, not singular)


def _verified(
    stored: StoredMatrix,
    digraph: Digraph,
    components: Components,
    singular: Singular | None,
    tools: Tools,
    must_factor: bool = False,
) -> System:
    """Dominance shows that A is an M-matrix. Otherwise a trial solve must."""
    if singular:
        system = _singular_system(stored, digraph, singular, tools)
    else:
        grounded = Grounded(stored.graph, stored.diagonal, None)
        mapping = set_up_mapping(digraph, grounded, tools, must_factor)
        system = directed_system(stored, mapping, components)
    mapping = mapping_of(system)
    is_exact = mapping.method.is_exact
    if mapping.digraph.is_dominant or (tools.checks_only_residuals and not is_exact):
        return system
    response = mapping.response
    if response.found.is_close and response.condition <= WORST_CONDITION:
        if digraph.is_signed or response.is_positive:
            return system
    elif digraph.is_signed and not (is_exact or must_factor or singular):
        return _verified(stored, digraph, components, singular, tools, True)
    raise not_an_m_matrix("a trial solve failed")


def _singular_system(
    stored: StoredMatrix, digraph: Digraph, singular: Singular, tools: Tools
) -> System:
    rooted = root_classes(stored, digraph, singular, tools)

    def basis(is_left: bool) -> NullVectors:
        def solve(marks: Floats) -> Floats:
            return required(rooted.solve(marks * rooted.supply[:, None], is_left))

        if is_coupled(digraph, not is_left)[digraph.labels[rooted.roots]].any():
            return spread_basis(digraph, rooted.roots, solve)
        vector = rooted.left if is_left else rooted.right
        return confined_basis(digraph, rooted.roots, vector)

    old = mapping_of(rooted.system)
    parts = old.digraph, old.grounded, old.method, tools.threads
    mapping = DirectedMapping(*parts, (basis(False), basis(True)))
    mapping.is_skewed = singular.components.rough
    return directed_system(stored, mapping, singular.components)
