"""The preconditioner under PETSc, on 1, 2 and 4 ranks. `make test-mpi` runs these."""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import twins
from launching import LIMITED, NEEDS_PETSC, run_checks
from scipy.sparse.csgraph import laplacian

from dualkosz_sparse import dualkosz_solve, gallery
from dualkosz_sparse._ext.multilevel.slivers import sliver_corners

pytestmark = NEEDS_PETSC
RANKS = [1, 2, 4]
SLIVERS = ["cotangent", "tetrahedra"]
GRAPHS = ["high-contrast", "unstructured", "disconnected", "hubs", "mixed-signs"]
GRAPHS += ["hanging-trees", *SLIVERS]
FACTORED = ["grid2d-rotated", "percolation"]
FAULTS = {
    "nan": "ValueError: A[98, 99] is nan",
    "asymmetric": "A is not symmetric: row 98",
    "deficit": "not positive semidefinite",
    "indefinite": "not positive semidefinite",
    "sign": "A[99, 99] has the wrong sign",
    "shell": "has no entries to read",
}


def joined(*blocks):
    return sp.csr_array(sp.block_diag(blocks, "csr"))


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return A[order][:, order].sorted_indices()


@cache
def system(name):
    generate = gallery.generate
    if name == "disconnected":
        pair, lone = generate("path", 2), sp.csr_array((3, 3))
        parts = [
            generate(f, 5000) for f in ("grid2d-dirichlet", "knn", "tree", "grid3d")
        ]
        A = joined(
            *parts, shuffled(joined(lone, *[pair] * 50, generate("grid2d", 900)))
        )
    elif name == "mixed-signs":  # a nine-point stencil on stretched cells
        stiffness = sp.diags([-1.0, 2, -1], [-1, 0, 1], (80, 80))
        mass = sp.diags([1.0, 4, 1], [-1, 0, 1], (80, 80))
        A = sp.csr_array(sp.kron(stiffness, mass) + 3 * sp.kron(mass, stiffness))
    elif name == "small":
        parts = [generate(f, 60) for f in ("grid3d-random", "grid2d-dirichlet", "knn")]
        A = shuffled(joined(*parts, sp.csr_array((1, 1))))
    elif name in FACTORED:
        A = generate(name, 27_000)
    elif name == "tiny":
        A = generate("path", 3)
    elif name == "diagonal":
        A = sp.csr_array(sp.diags(np.arange(9.0)))
    else:
        family = {
            "high-contrast": "grid3d-random",
            "unstructured": "delaunay",
            "hubs": "power-law",
        }
        A = generate(family.get(name, name), 27_000)
    return A, gallery.right_hand_side(A)


def faulty(fault):
    """The fault lies in the last rank's rows."""
    A = gallery.generate("grid2d", 100).tolil()
    if fault == "nan":
        A[98, 99] = np.nan
    elif fault == "asymmetric":
        A[98, 99], A[98, 98] = -2, 4
    elif fault == "deficit":
        A[99, 99] = 1
    elif fault == "sign":
        A[99, 99] = -2
    elif fault == "indefinite":
        A[98, 99] = A[99, 98] = 0.9
        A[98, 98], A[99, 99] = 1.1, 0.1
    return sp.csr_array(A), "shell" if fault == "shell" else "aij"


CHANGED = ["high-contrast", "disconnected"]


@cache
def changes(name):
    """Two mild changes, then unrelated weights, and then another pattern."""
    A, rng = system(name)[0], np.random.default_rng(0)
    ground = sp.diags(A.sum(axis=1).round(6))

    def reweighed(spread):
        weights = -sp.triu(A, 1)
        weights.data *= spread ** rng.random(weights.nnz)
        return sp.csr_array(laplacian(weights + weights.T) + ground)

    shifted = A + sp.diags(1e-6 * A.diagonal())
    other = gallery.generate("path", A.shape[0]) + sp.eye(A.shape[0])
    found = reweighed(1.3), shifted, reweighed(1e4), other
    return [sp.csr_array(B).sorted_indices() for B in found]


def tasks(folder):
    A = system("high-contrast")[0]
    return {
        **{fault: ("errors", *faulty(fault)) for fault in FAULTS},
        **{
            (name, depth): (depth, *system(name))
            for name in [*GRAPHS, *FACTORED, "tiny", "diagonal"]
            for depth in ("solve", "deep solve")
        },
        "empty ranks": ("deep solve", *system("disconnected"), [0, 1, 0, 2]),
        "map": ("deep dense_map", system("small")[0]),
        **{
            (name, "change"): ("deep change", *system(name), changes(name))
            for name in CHANGED
        },
        **{
            (name, "count"): ("deep count_exchanges", system(name)[0])
            for name in GRAPHS
        },
        **{(name, "corners"): ("deep corners", system(name)[0]) for name in SLIVERS},
        "view": ("view", A, str(folder / "view")),
    }


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    @cache
    def found(ranks):
        folder = tmp_path_factory.mktemp("ranks")
        return run_checks(folder, tasks(folder), ranks)

    return found


def assert_solves(A, b, x):
    assert np.linalg.norm(b - A @ x) <= 2e-8 * np.linalg.norm(b)
    serial = dualkosz_solve(A, b)
    assert np.abs(x - serial).max() <= 1e-6 * np.abs(serial).max()


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("depth", ["solve", "deep solve"])
@pytest.mark.parametrize("name", [*GRAPHS, *FACTORED, "tiny", "diagonal"])
def test_cg_matches_the_serial_answer(found, name, depth, ranks):
    run = found(ranks)[name, depth]
    assert_solves(*system(name), run["x"])
    if name in GRAPHS + FACTORED:
        assert run["iterations"] <= min(50, 1.5 * found(1)[name, depth]["iterations"])


@pytest.mark.parametrize("ranks", RANKS[1:])
@pytest.mark.parametrize("name", SLIVERS)
def test_the_serial_corners_of_slivers_stay_apart_on_every_level(found, name, ranks):
    corners, counts = found(ranks)[name, "corners"]
    expected = sliver_corners(twins.to_graph(system(name)[0]))
    assert len(expected) and np.array_equal(corners, expected)
    # Only the elimination of a vertex of low degree takes a corner away.
    assert counts[1] == len(expected) and counts == sorted(counts, reverse=True)
    assert counts[-1] > len(expected) / 2


def test_shrinking_levels_move_to_fewer_ranks(found):
    levels = found(4)["disconnected", "deep solve"]["rows"]
    ranks = [np.count_nonzero(rows) for rows in levels]
    assert ranks == sorted(ranks, reverse=True) and set(ranks) == {4, 2, 1}
    assert max(rows.max() for rows in levels) == levels[0].max()


@pytest.mark.parametrize("ranks", RANKS)
def test_ranks_without_rows(found, ranks):
    run = found(ranks)["empty ranks"]
    assert ranks == 1 or run["rows"][0][0] == 0
    assert_solves(*system("disconnected"), run["x"])


@pytest.mark.parametrize("ranks", RANKS)
def test_the_map_is_symmetric_and_positive(found, ranks):
    M, A = found(ranks)["map"], system("small")[0].toarray()
    assert np.abs(M - M.T).max() <= 1e-10 * np.abs(M).max()
    spectrum = np.sort(np.linalg.eigvals(M @ A).real)
    assert np.abs(spectrum[:3]).max() < 1e-8  # the singular blocks
    assert spectrum[3] > 0.1 and spectrum[-1] < 1.36


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("name", CHANGED)
def test_a_changed_operator_reuses_the_levels_that_suit_it(found, name, ranks):
    runs = found(ranks)[name, "change"]
    for B, run in zip(changes(name), runs, strict=True):
        assert_solves(B, system(name)[1], run["x"])
        assert run["iterations"] <= 1.5 * run["fresh"] + 3
    # On one rank, the serial stage starts anew by itself.
    assert [run["updates"] for run in runs] == [1, 2, 3 if ranks == 1 else 0, 0]


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("name", GRAPHS)
def test_the_plan_counts_every_exchange(found, name, ranks):
    planned, made = found(ranks)[name, "count"]
    assert planned == made < 200


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("fault", FAULTS)
def test_every_rank_raises_the_same_error(found, fault, ranks):
    messages = found(ranks)[fault]
    assert messages == messages[:1] * ranks
    assert messages[0].count(FAULTS[fault]) == 2


def test_the_view_lists_the_levels(found):
    assert "27,000       183,600      2  visited once" in found(2)["view"]
    assert re.search(r"exchanges in one application: [1-9]", found(2)["view"])


def manual():
    """The example's code, and the command that runs it."""
    page = (Path(__file__).parents[2] / "docs/petsc.md").read_text("utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.S)
    words = re.search(r"(?m)^mpiexec .*", page)[0].split()
    return code, [sys.executable if word == "python" else word for word in words]


def test_the_example_in_the_manual(tmp_path):
    code, command = manual()
    (tmp_path / "poisson.py").write_text(code)
    printed = subprocess.check_output(command, cwd=tmp_path, env=LIMITED, text=True)
    assert "singular blocks: 1" in printed
    assert int(re.search(r"(?m)^(\d+) iterations", printed)[1]) <= 30


ENDINGS = {
    "dropped": "del ksp",
    "replaced": "ksp.pc.setPythonContext(DualKOSZPC())\nassert hierarchy() is None",
    "retyped": "ksp.pc.setType('jacobi')\nassert hierarchy() is None",
    "destroyed": "ksp.destroy()\nassert hierarchy() is None",
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_program_ends_cleanly_and_frees_what_it_destroys(tmp_path, ending):
    code, command = manual()
    code += "import weakref\n"
    code += "hierarchy = weakref.ref(ksp.pc.getPythonContext()._hierarchy)\n"
    (tmp_path / "poisson.py").write_text(code + ENDINGS[ending])
    assert subprocess.run(command, cwd=tmp_path, env=LIMITED).returncode == 0
