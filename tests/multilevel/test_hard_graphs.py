"""Kinds of graph that defeat plain aggregation take few iterations all the same."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from support import laplacian, residual

from dualkosz_sparse import dualkosz_preconditioner, gallery
from dualkosz_sparse._ext.multilevel.slivers import sliver_corners
from dualkosz_sparse._solve import costs
from dualkosz_sparse._solve.bounds import read_system

SIZE = 20_000


def cg_steps(A):
    b, steps = gallery.right_hand_side(A), []
    M = dualkosz_preconditioner(A)
    x, _ = cg(A, b, rtol=1e-8, maxiter=100, M=M, callback=steps.append)
    assert residual(A, x, b) <= 2e-8
    return len(steps)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("communities", 18),
        ("hanging-trees", 15),
        ("interior-point", 30),
        ("cotangent", 30),
        ("tetrahedra", 35),
        ("tetrahedra-quadratic", 30),
    ],
)
def test_families(name, most, seed):
    assert cg_steps(gallery.generate(name, SIZE, seed)) <= most


@pytest.mark.parametrize("scheme", ["FE", "FD"])
@pytest.mark.parametrize("degrees", [5, 22.5, 45])
def test_rotated_anisotropy_in_the_plane_is_factored(scheme, degrees):
    theirs = pytest.importorskip("pyamg").gallery
    stencil = theirs.diffusion_stencil_2d(1e-3, np.radians(degrees), scheme)
    assert cg_steps(sp.csr_array(theirs.stencil_grid(stencil, (140, 140)))) == 1


def test_rotated_anisotropy_where_only_a_coarse_level_may_be_factored(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 2**20)
    assert 1 < cg_steps(gallery.generate("grid2d-rotated", SIZE)) <= 30


@pytest.mark.parametrize("link", [0.74, 0.76, 3.0])
def test_communities_at_any_weight_of_the_links_between_hubs(link):
    A = gallery.generate("communities", SIZE)
    edges, is_hub = sp.triu(A, 1).tocoo(), A.diagonal() >= 19
    weights = np.where(is_hub[edges.row] & is_hub[edges.col], link, 1.0)
    assert cg_steps(laplacian(SIZE, edges.row, edges.col, weights)) <= 22


@pytest.mark.parametrize("order", [8, 30])
def test_cliques_that_single_edges_join(order):
    rng, count = np.random.default_rng(0), 600
    firsts, (low, high) = order * np.arange(count), np.triu_indices(order, 1)
    tails, heads = [(firsts[:, None] + low).ravel()], [(firsts[:, None] + high).ravel()]
    for step in (1, 25):
        tails.append(firsts + rng.integers(order, size=count))
        heads.append(np.roll(firsts, step) + rng.integers(order, size=count))
    tails, heads = np.concatenate(tails), np.concatenate(heads)
    assert cg_steps(laplacian(order * count, tails, heads, np.ones(len(tails)))) <= 14


def test_a_few_bushy_trees_on_an_expander():
    edges, count = sp.triu(gallery.generate("expander", SIZE), 1).tocoo(), 1500
    parents = (np.random.default_rng(0).random(count) * np.arange(count)).astype(int)
    tails = np.r_[edges.row, SIZE + np.arange(count)]
    heads = np.r_[edges.col, 0, SIZE + parents[1:]]
    assert cg_steps(laplacian(SIZE + count, tails, heads, np.ones(len(tails)))) <= 15


def test_only_the_corners_of_a_sliver_are_set_apart():
    A, corners = gallery.generate("grid2d", 400), [45, 46, 65]
    bend = sp.csr_array(([1.0, -2, 1], ([0] * 3, corners)), (1, 400))
    for stiffness, expected in ((100, corners), (2, []), (0, [])):
        graph = read_system(sp.csr_array(A + stiffness * bend.T @ bend), 1).graph
        assert sliver_corners(graph).tolist() == expected
