"""Over formats, scalings, signs and 20 decades: right, or else loud."""

import warnings

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from relatives import precise_solution, scaled, with_identity_rows, with_random_signs
from support import assert_close, diagonal, random_graph

from dualkosz_sparse import dualkosz_solve

formats = st.sampled_from(["csr", "csc", "coo", "lil", "dok", "bsr", "dense"])
decades = st.sampled_from([0, 4, 10, 20])


def solve(A, b, layout):
    """(x, info, whether it warned)."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        matrix = A.toarray() if layout == "dense" else A.asformat(layout)
        x, info = dualkosz_solve(matrix, b, full_output=True)
    assert all(w.category is not RuntimeWarning for w in caught)
    return x, info, bool(caught)


def grounded_component(rng, spread):
    size = int(rng.integers(1, 12))
    A = random_graph(rng, size, rng.uniform(0, 5), spread, connected=True)
    ground = np.zeros(size)
    ground[0] = (A[0, 0] or 1) * 10 ** rng.uniform(-3, 3)
    A = A + diagonal(ground)
    return with_random_signs(A, 0.3, rng) if rng.random() < 0.2 else A


@settings(max_examples=250)
@given(
    seed=st.integers(0, 2**32),
    components=st.integers(1, 3),
    spread=decades,
    scalings=st.sampled_from(["none", "rows", "columns", "symmetric", "both"]),
    scaling_decades=st.sampled_from([0, 1, 6]),
    flipped=st.booleans(),
    pinned=st.booleans(),
    layout=formats,
)
def test_nonsingular_systems(
    seed, components, spread, scalings, scaling_decades, flipped, pinned, layout
):
    rng = np.random.default_rng(seed)
    A = sp.block_diag([grounded_component(rng, spread) for _ in range(components)])
    size = A.shape[0]
    ones, order = np.ones(size), rng.permutation(size)
    first, second = 10 ** rng.uniform(0, scaling_decades, (2, size))
    first *= rng.choice([-1, 1], size) if flipped else 1
    left, right = {
        "none": (ones, ones),
        "rows": (first, ones),
        "columns": (ones, first),
        "symmetric": (first, first),
        "both": (first, second),
    }[scalings]
    A = scaled(left, A, right)[order][:, order]
    A = with_identity_rows(A, [0]) if pinned else A
    b = rng.standard_normal(size)
    x, info, warned = solve(A, b, layout)
    assert spread == 20 or not warned or info.residual > 0.5
    if spread < 20 or not warned:
        exact = precise_solution(A.toarray(), b)
        assert_close(x, exact, 1e-8)
        if info.certificate is not None:
            error = np.abs(x - exact) - np.spacing(np.abs(exact))
            assert error.max() <= info.certificate.max_error


@settings(max_examples=100)
@given(
    seed=st.integers(0, 2**32), spread=decades, flipped=st.booleans(), layout=formats
)
def test_singular_systems(seed, spread, flipped, layout):
    """The exact answer is that of the Laplacian whose rows sum to exactly zero."""
    rng = np.random.default_rng(seed)
    blocks = [
        random_graph(rng, size, 3, spread, connected=True)
        for size in rng.integers(1, 12, 2)
    ]
    supplies = [rng.integers(-9, 10, block.shape[0]) * 1.0 for block in blocks]
    exact = []
    for block, supply in zip(blocks, supplies, strict=True):
        supply[0] -= supply.sum()
        exact.append(precise_solution(block.toarray(), supply, floats=True))
    signs = rng.choice([-1.0, 1.0] if flipped else [1.0], sum(map(len, supplies)))
    A = scaled(signs, sp.block_diag(blocks), signs)
    x, _, warned = solve(A, signs * np.concatenate(supplies), layout)
    assert spread == 20 or not warned
    if not warned:
        assert_close(signs * x, np.concatenate(exact), 1e-8)
