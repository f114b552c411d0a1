"""Real programs give SciPy's results with our functions swapped in."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
import skfem
from relatives import refined_solution
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh, lobpcg, spsolve
from skfem.models.poisson import laplace, unit_load
from skimage import data
from skimage.restoration import inpaint, inpaint_biharmonic
from skimage.segmentation import random_walker, random_walker_segmentation
from sklearn.neighbors import kneighbors_graph
from support import assert_close, problem

from dualkosz_sparse import (
    DualKOSZ,
    dualkosz_preconditioner,
    dualkosz_solve,
    factorized,
)

# Other packages' deprecations are theirs to mend. Our own warnings are still errors.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore::FutureWarning",
    "ignore::scipy.sparse.SparseEfficiencyWarning",
)


class Recorder:
    """Stands for spsolve, and keeps each system with both answers."""

    def __init__(self):
        self.calls = []

    def __call__(self, A, b, **options):
        x = dualkosz_solve(A, b, **options)
        self.calls.append((sp.csr_array(A), b, x))
        return x

    def assert_accurate(self):
        """Within 1e-8, or within 10 times spsolve's own error."""
        assert self.calls
        for A, b, x in self.calls:
            block = (b.toarray() if sp.issparse(b) else b).reshape(A.shape[0], -1)
            exact = np.column_stack([refined_solution(A, column) for column in block.T])
            theirs = spsolve(sp.csc_matrix(A), block).reshape(exact.shape)
            ours = (x.toarray() if sp.issparse(x) else x).reshape(exact.shape)
            their_error = np.abs(theirs - exact).max() / np.abs(exact).max()
            assert_close(ours, exact, max(1e-8, 10 * their_error))


def seeded_image(kind):
    if kind == "volume":
        rng = np.random.default_rng(0)
        ball = np.linalg.norm(np.indices((22, 22, 22)) - 10, axis=0) < 7
        image, seeds = ball + rng.normal(0, 0.2, ball.shape), [(10, 10, 10), (1, 1, 1)]
    else:
        step = 10 if kind == "small" else 4
        image = data.camera()[::step, ::step]
        seeds = np.array([(2, 2), (25, 12), (48, 45)]) * 10 // step
    labels = np.zeros(image.shape, int)
    for number, seed in enumerate(seeds, 1):
        labels[tuple(seed)] = number
    return image, labels


@pytest.mark.parametrize("beta", [130, 1000, 5e4])
@pytest.mark.parametrize("kind", ["small", "large", "volume"])
@pytest.mark.filterwarnings("ignore:The probability range")
def test_random_walker(monkeypatch, kind, beta):
    options = {"beta": beta, "mode": "bf", "return_full_prob": True}
    expected, recorder = random_walker(*seeded_image(kind), **options), Recorder()
    monkeypatch.setattr(random_walker_segmentation, "spsolve", recorder)
    assert_close(random_walker(*seeded_image(kind), **options), expected, 1e-3)
    recorder.assert_accurate()


@pytest.mark.parametrize(
    "centrality",
    [
        nx.current_flow_betweenness_centrality,
        nx.edge_current_flow_betweenness_centrality,
        nx.current_flow_closeness_centrality,
    ],
)
def test_current_flow_centralities(monkeypatch, centrality):
    graph, matrices = nx.connected_watts_strogatz_graph(150, 6, 0.2, seed=0), []
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 1 + number % 7
    expected = centrality(graph, weight="weight", solver="lu")
    monkeypatch.setattr(
        scipy.sparse.linalg, "factorized", lambda A: matrices.append(A) or factorized(A)
    )
    actual = centrality(graph, weight="weight", solver="lu")
    assert matrices
    assert actual == pytest.approx(expected, rel=1e-9)


MESHES = {
    "triangles": lambda: (skfem.MeshTri.init_circle(6), skfem.ElementTriP1()),
    "quadratic": lambda: (skfem.MeshTri().refined(6), skfem.ElementTriP2()),
    "tetrahedra": lambda: (skfem.MeshTet.init_ball(4), skfem.ElementTetP1()),
}


@pytest.mark.parametrize("constrain", [skfem.condense, skfem.enforce, skfem.penalize])
@pytest.mark.parametrize("mesh", MESHES)
def test_finite_elements(mesh, constrain):
    basis, recorder = skfem.Basis(*MESHES[mesh]()), Recorder()
    boundary = {"x": np.sin(3 * basis.doflocs[0]), "D": basis.get_dofs()}
    system = constrain(laplace.assemble(basis), unit_load.assemble(basis), **boundary)
    assert_close(skfem.solve(*system, solver=recorder), skfem.solve(*system), 1e-9)
    recorder.assert_accurate()


def test_poisson_blending():
    source, target = data.astronaut()[:140, :140], data.coffee()[:140, :140]
    inside = (np.linalg.norm(np.indices((140, 140)) - 70, axis=0) < 60).ravel()
    grid = problem("grid2d-dirichlet", 140**2)[0]
    A = sp.csc_matrix(sp.diags(1.0 * inside) @ grid + sp.diags(1.0 - inside))
    b = np.where(inside[:, None], grid @ source.reshape(-1, 3), target.reshape(-1, 3))
    x = dualkosz_solve(A, b)
    assert_close(x, spsolve(A, b), 1e-11)
    assert np.array_equal(x[~inside].astype(np.uint8), target.reshape(-1, 3)[~inside])


@pytest.mark.parametrize(("name", "sigma"), [("grid2d-dirichlet", 0), ("knn", -1e-3)])
def test_eigsh_with_our_inverse(name, sigma):
    A, start = problem(name, 12_000)
    inverse = DualKOSZ(A - sigma * sp.identity(len(start))).asinverse()
    values = eigsh(A, 4, sigma=sigma, OPinv=inverse, v0=start + 1)[0]
    assert_close(values, eigsh(A, 4, sigma=sigma, v0=start + 1)[0], 1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lobpcg_on_a_normalised_laplacian(dtype):
    rng = np.random.default_rng(0)
    affinity = kneighbors_graph(rng.random((12_000, 2)), 10, include_self=True)
    L = laplacian(0.5 * (affinity + affinity.T), normed=True)  # as spectral_embedding
    start = np.asfortranarray(rng.standard_normal((12_000, 4)))
    M = dualkosz_preconditioner(L.astype(dtype))
    values, _, history = lobpcg(
        L, start, M=M, largest=False, tol=1e-6, maxiter=60, retLambdaHistory=True
    )
    assert len(history) <= 50
    assert_close(values, eigsh(L.tocsc(), 4, sigma=-1e-3, v0=start[:, 0])[0], 1e-5)


def test_biharmonic_inpainting(monkeypatch):
    image, mask = data.camera()[:100, :100] / 255, np.zeros((100, 100), bool)
    mask[20:80, 20:80] = True
    expected = inpaint_biharmonic(image, mask)
    monkeypatch.setattr(inpaint, "spsolve", dualkosz_solve)
    assert_close(inpaint_biharmonic(image, mask), expected, 1e-9)
