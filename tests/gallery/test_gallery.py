"""The generated matrices are what their names say."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import floating_components, random_graph

from dualkosz_sparse import gallery

FINITE_ELEMENTS = ["cotangent", "grid2d-rotated", "tetrahedra", "tetrahedra-quadratic"]


def weights(name, size):
    return -sp.triu(gallery.generate(name, size), 1).data


@pytest.mark.parametrize("name", gallery.names(negative_weights=True))
def test_families_are_repeatable_laplacians_of_about_the_size(name):
    A = gallery.generate(name, 3000, seed=5)
    assert 1500 <= A.shape[0] <= 4500
    assert (A != A.T).nnz == 0
    assert (sp.triu(A, 1).data < 0).all() == (name in gallery.names())
    row_sums = A @ np.ones(A.shape[0]) / A.diagonal()
    assert row_sums.min() >= -1e-13
    assert (row_sums.max() > 1e-13) == name.endswith("dirichlet")
    assert (A != gallery.generate(name, 3000, seed=5)).nnz == 0


@pytest.mark.parametrize("name", gallery.names(negative_weights=True))
@pytest.mark.parametrize("size", [1, 2, 5, 31])
def test_tiny_sizes(name, size):
    A = gallery.generate(name, size)
    assert 1 <= A.shape[0] <= 2 * size + 2
    assert np.isfinite(A.data).all()


def test_seeds_differ():
    assert not np.array_equal(
        *(gallery.generate("tree", 99, s).indices for s in (0, 1))
    )


@pytest.mark.parametrize(
    ("name", "decades"),
    [
        ("grid3d-random", 6),
        ("grid2d-checkerboard", 6),
        ("expander-weighted", 8),
        ("image", 10),
    ],
)
def test_range_of_weights(name, decades):
    values = weights(name, 10_000)
    assert np.log10(values.max() / values.min()) == pytest.approx(decades, abs=0.2)


@pytest.mark.parametrize(("axis", "stride"), [("x", 1), ("y", 10), ("z", 100)])
def test_anisotropy_lies_along_its_axis(axis, stride):
    upper = sp.triu(gallery.generate(f"grid3d-anisotropic-{axis}", 1000), 1)
    assert np.array_equal(upper.data == -1000, upper.col - upper.row == stride)


@pytest.mark.parametrize("name", FINITE_ELEMENTS)
def test_stiffness_matrices_have_only_the_constants_for_null_vectors(name):
    values = np.linalg.eigvalsh(gallery.generate(name, 300).toarray())
    assert abs(values[0]) < 1e-13 * values[-1] < 1e-3 * values[1]


def test_the_energy_of_a_linear_function_is_its_integral():
    rows, columns = np.indices((10, 10)).reshape(2, -1)
    A = gallery.generate("grid2d-rotated", 100)
    energies = [x @ A @ x / 2 for x in (rows + columns, rows - columns)]
    assert energies == pytest.approx([1000 * 81, 81])


def test_quadratic_elements_integrate_a_square_exactly(monkeypatch):
    monkeypatch.setattr(gallery._elements, "JITTER", 0)
    square = (np.arange(125) % 5 / 2) ** 2  # on the cube from 0 to 2
    A = gallery.generate("tetrahedra-quadratic", 125)
    assert square @ A @ square == pytest.approx(4 * 4 * 8 / 3)


def test_power_law_has_hubs():
    degrees = gallery.generate("power-law", 20_000).diagonal()
    assert degrees.max() > 30 * np.median(degrees)


def test_right_hand_side_balances_only_floating_components():
    A = random_graph(1, 500, degree=1.5, grounded=0.02)
    b, floating = gallery.right_hand_side(A, 3), floating_components(A)
    assert max(abs(b[members].sum()) for members in floating) < 1e-13
    grounded = np.setdiff1d(np.arange(500), np.concatenate(floating))
    assert len(grounded) > 0
    assert np.array_equal(
        b[grounded], np.random.default_rng(3).normal(size=500)[grounded]
    )


def test_unknown_family_and_bad_size():
    with pytest.raises(ValueError, match="there are grid2d"):
        gallery.generate("grid", 10)
    with pytest.raises(ValueError, match="at least 1"):
        gallery.generate("path", 0)
