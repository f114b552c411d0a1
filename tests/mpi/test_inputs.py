"""What real codes send to PETSc, on 1 and 3 ranks, with 32-bit and 64-bit indices."""

import os
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from launching import NEEDS_PETSC, run_checks
from scipy.sparse.linalg import spsolve
from support import reference_solution

from dualkosz_sparse import gallery

pytestmark = NEEDS_PETSC
OURS = "-{0}pc_type python -{0}pc_python_type dualkosz_sparse.petsc.DualKOSZPC"
GMRES = "-ksp_type gmres -ksp_pc_side right"
NESTED = {
    "bjacobi": "-pc_type bjacobi " + OURS.format("sub_"),
    "redundant": "-pc_type redundant " + OURS.format("redundant_"),
    "gamg": "-pc_type gamg -pc_gamg_coarse_eq_limit 1000 "
    "-pc_gamg_use_parallel_coarse_grid_solver " + OURS.format("mg_coarse_"),
}
TYPES = ["sbaij", "baij", "is", "aijperm", "aijsell"]
BUILDS = ["32-bit", "64-bit"]


def poisson(element, mesh):
    """As FEniCSx assembles it: a boundary row and its column are the identity's."""
    import skfem
    from skfem.models import laplace

    basis = skfem.Basis(mesh(skfem), getattr(skfem, element)())
    is_free = np.ones(basis.N)
    is_free[basis.get_dofs().flatten()] = 0
    free = sp.diags(is_free)
    A = free @ laplace.assemble(basis) @ free + sp.diags(1 - is_free)
    order = np.lexsort(basis.doflocs.round(9))
    return sp.csr_array(A)[order][:, order]


def with_boundary_rows(A, diagonal):
    is_free = np.arange(A.shape[0]) % 70 > 0
    return sp.diags(1.0 * is_free) @ A + sp.diags(diagonal * ~is_free)


@cache
def inputs():
    """Each is (matrix, PETSc's options, its type)."""
    grid, grounded = (gallery.generate(f, 4900) for f in ("grid2d", "grid2d-dirichlet"))
    rough = gallery.generate("grid2d-random", 4900) + 1e-3 * sp.eye(4900)
    # Rounding has left these entries in their rows, and not in their columns.
    strays = sp.eye(4900, k=2450) * 1e-17
    square = lambda skfem: skfem.MeshTri().refined(5)  # noqa: E731
    cube = lambda skfem: skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 9)] * 3)  # noqa: E731
    given = {
        "quadratic": (poisson("ElementTriP2", square), ""),
        "cubic": (poisson("ElementTriP3", square), ""),
        "quadratic, 3-D": (poisson("ElementTetP2", cube), ""),
        "negated": (-grounded, ""),
        "boundary rows": (with_boundary_rows(grid, 1.0), GMRES),
        "negated, boundary rows": (with_boundary_rows(-grid, 3.0), GMRES),
        "boundary rows, transposed too": (
            with_boundary_rows(grid, 2.0),
            "-ksp_type bicg",
        ),
        "strays": (rough + strays, ""),
        "strays in a path": (
            gallery.generate("path", 4900) + sp.eye(4900) + strays,
            "",
        ),
        **{name: (grounded, options) for name, options in NESTED.items()},
    }
    found = {name: (*each, "aij") for name, each in given.items()}
    found |= {kind: (rough, "", kind) for kind in TYPES}
    found["nest, boundary rows"] = with_boundary_rows(grid, 1.0), GMRES, "nest"
    return {
        name: (sp.csr_array(A).sorted_indices(), *rest)
        for name, (A, *rest) in found.items()
    }


NAMES = [
    *("quadratic", "cubic", "quadratic, 3-D", "negated", "boundary rows"),
    *("negated, boundary rows", "boundary rows, transposed too"),
    *("strays", "strays in a path", "nest, boundary rows", *NESTED, *TYPES),
]


def supply(A):
    return np.random.default_rng(0).standard_normal(A.shape[0])


@cache
def pairs():
    """(KSP's matrix, the preconditioner's, whether the second became the first)."""
    grid, shift = gallery.generate("grid2d", 900), sp.eye(900)
    both, fixed = sp.block_diag([grid, grid]), with_boundary_rows(grid, 1.0)
    empty_row = sp.block_diag([sp.csr_array((1, 1)), fixed])
    given = {
        "shifted": (grid + 1e-2 * shift, grid, False),
        "shifted later": (grid + 1e-2 * shift, grid, True),
        "negated, shifted": (-grid - 1e-2 * shift, -grid, False),
        "one of two shifted": (sp.block_diag([grid, grid + shift]), both, False),
        "both float": (2 * grid, grid, False),
        "slightly indefinite": (*[grid - 1e-6 * shift] * 2, False),
        "an empty row before boundary rows": (empty_row, empty_row, False),
    }
    return {
        name: (sp.csr_array(A), sp.csr_array(P), is_reused)
        for name, (A, P, is_reused) in given.items()
    }


def consistent_supply(A):
    """Its mean is far from zero wherever A allows that."""
    return A @ (supply(A) + 1e3)


@cache
def singular_systems():
    """Each is (A, b, whether b is consistent to the tolerance)."""
    grid = gallery.generate("grid2d", 900)
    b, two = gallery.right_hand_side(grid), sp.csr_array(sp.block_diag([grid, grid]))
    return {
        "consistent": (grid, b + 1e-12, True),
        "a null vector": (grid, np.ones(900), False),
        "slightly off": (grid, b + 1e-5, False),
        "blocks that cancel": (two, np.r_[b + 1, b - 1], False),
    }


KRYLOV = ["cg", "gmres"]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    tasks = {
        name: ("deep solve_as", A, supply(A), options, kind)
        for name, (A, options, kind) in inputs().items()
    } | {
        name: ("deep solve_beside", A, consistent_supply(A), *rest)
        for name, (A, *rest) in pairs().items()
    }
    tasks |= {
        (name, kind): ("deep verdict", A, b, kind, "PRECONDITIONED")
        for name, (A, b, _) in singular_systems().items()
        for kind in KRYLOV
    }

    @cache
    def found(ranks, build):
        wide = os.environ.get("DUALKOSZ_PETSC64_DIR")
        if build == "64-bit" and not wide:
            pytest.skip("DUALKOSZ_PETSC64_DIR names no build with 64-bit indices")
        environment = {"PETSC_DIR": wide} if build == "64-bit" else {}
        return run_checks(tmp_path_factory.mktemp("ranks"), tasks, ranks, **environment)

    return found


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", NAMES)
def test_it_is_solved_in_few_iterations(found, name, ranks, build):
    A, run = inputs()[name][0], found(ranks, build)[name]
    b, x = supply(A), run["x"]
    assert np.linalg.norm(b - A @ x) <= 2e-8 * np.linalg.norm(b)
    exact = spsolve(sp.csc_matrix(A), b)
    assert np.abs(x - exact).max() <= 1e-6 * np.abs(exact).max()
    assert run["iterations"] <= 50
    assert build == "32-bit" or run["index bits"] == 64


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", pairs())
def test_the_default_norm_sees_all_that_the_matrix_does(found, name, ranks):
    A, x = pairs()[name][0], found(ranks, "32-bit")[name]
    b = consistent_supply(A)
    assert np.linalg.norm(b - A @ x) <= 1e-6 * np.linalg.norm(b)
    if name == "both float":
        assert abs(x.mean()) < 1e-12


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("kind", KRYLOV)
@pytest.mark.parametrize("name", singular_systems())
def test_an_inconsistent_b_ends_with_a_failed_reason(found, name, kind, ranks):
    A, b, is_consistent = singular_systems()[name]
    x, reason, warned = found(ranks, "32-bit")[name, kind]
    assert reason > 0 if is_consistent else reason < 0
    assert warned == ["UnbalancedSupplyWarning"] * (not is_consistent)
    assert np.abs(x - reference_solution(A, b)).max() < 1e-5


def test_higher_elements_have_negative_row_sums():
    assert all(inputs()[name][0].sum(axis=1).min() < -0.01 for name in NAMES[:3])
