"""Seeded systems whose solutions are known exactly, and a judge of answers to them.

Entries and solutions have few bits, so b = A x holds without rounding. Every matrix is
a scaled M-matrix, singular or not, so none may be called indefinite until constraints
are added to it.
"""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from extended import exact_sum, product, two_product
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg, spsolve
from scipy.spatial import Delaunay

from dualkosz_sparse import (
    DualKOSZ,
    UnsupportedMatrixError,
    dualkosz_solve,
    patch_scipy,
    splu,
)

TOLERANCE = 1e-6  # of the largest entry
FAULTS = "wrong", "certificate too low", "not finite", "called indefinite"
# These say that A was taken to be singular, or is so to working precision.
SINGULAR = {"NearlySingularWarning", "UnbalancedSupplyWarning", "MatrixRankWarning"}


class Case(NamedTuple):
    kind: str
    A: sp.csr_array
    b: np.ndarray
    x: np.ndarray  # a solution
    null: np.ndarray  # a null vector on each singular component, and 0 elsewhere
    labels: np.ndarray  # of the components
    is_semidefinite: bool  # symmetric, with a positive diagonal
    # Whether the stored matrix leaves the answer open: some block is singular or not,
    # according as a few roundings of its diagonal are meant.
    is_open: bool = False


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def pattern(rng, size):
    """(shape, tails, heads, a coordinate between 0 and 1 for each vertex)."""
    shape = pick(rng, "grid2d", "grid2d", "grid3d", "mesh", "expander", "holes", "path")
    if shape == "mesh":
        points = rng.random((size, 2))
        faces = Delaunay(points).simplices
        return shape, faces.ravel(), np.roll(faces, 1, 1).ravel(), points[:, 0]
    if shape == "expander":
        tails = np.tile(np.arange(size), 3)
        heads = np.r_[np.roll(np.arange(size), 1), rng.integers(size, size=2 * size)]
        return shape, tails, heads, rng.random(size)
    dimension = {"path": 1, "grid3d": 3}.get(shape, 2)
    side = round(size ** (1 / dimension))
    index = np.arange(side**dimension).reshape((side,) * dimension)
    tails, heads = (
        np.concatenate([np.delete(index, end, k).ravel() for k in range(dimension)])
        for end in (0, -1)
    )
    kept = rng.random(len(tails)) < (0.8 if shape == "holes" else 1)
    return shape, tails[kept], heads[kept], np.linspace(0, 1, index.size)


def weighted(rng, tails, heads, size, contrasts=(0, 0, 0, 6, 12, 18, 24, 30, 34)):
    upper = sp.csr_array((tails != heads, (tails, heads)), (size, size), float)
    upper = sp.triu(upper + upper.T, 1, "csr")
    upper.eliminate_zeros()
    contrast, count = pick(rng, *contrasts), upper.nnz
    upper.data = rng.integers(1, pick(rng, 2, 8), count) * 1.0
    if rng.random() < 0.7:
        upper.data *= 2.0 ** (contrast * (rng.random(count) < rng.uniform(0.2, 0.7)))
    else:
        upper.data *= 2.0 ** rng.integers(contrast + 1, size=count)
    return sp.csr_array(upper + upper.T) * pick(rng, 1, 1, 1, 15625.0), contrast


def power_below(values):
    return 2.0 ** np.floor(np.log2(np.maximum(values, 1)))


def row_sums(rng, kind, W, place, depth):
    """Non-negative, or else such that A v > 0 for some v > 0."""
    degrees, size = W @ np.ones(len(place)), len(place)
    step = power_below(degrees) * 2.0**-depth
    if kind == "shift":
        return step
    if kind == "leak":
        return step * (np.arange(size) == rng.integers(size))
    if kind == "edge":
        return step * (place <= place.min() + 0.02)
    if kind == "both signs":
        bumps = pick(rng, rng.random(size) * 2.0**-depth * 30, np.cos(6 * place) / 4)
        v = 1 + np.minimum(bumps, 1)
        pull = product(W, v, *two_product(-degrees, v)) / v / step
        return step * (np.ceil(pull) + 1)
    return np.zeros(size)


def lowest_bit(values):
    mantissas, exponents = np.frexp(values)
    whole = (np.abs(mantissas) * 2.0**53).astype(np.int64)
    return np.where(whole, np.ldexp((whole & -whole) * 1.0, exponents - 53), np.inf)


def exact_product(A, x):
    """A x, or None if it rounds, or if some row's terms span more than 63 bits."""
    entries, grain = sp.coo_array(A), np.full(x.shape, np.inf)
    bits = (lowest_bit(entries.data) * lowest_bit(x[entries.col]).T).T
    np.minimum.at(grain, entries.row, bits)
    fits = (abs(A) @ np.abs(x) < 2.0**63 * grain).all()
    return exact_sum(A, x) if fits else None


def scalings(rng, kind, size):
    ones, signs = np.ones(size), rng.choice([-1.0, 1.0], size)
    first, second = pick(
        rng, rng.integers(1, 4, (2, size)) * 1.0, 2.0 ** rng.integers(-3, 4, (2, size))
    )
    return {
        "plain": (ones, ones),
        "negated": (-ones, ones),
        "rows": (first, ones),
        "columns": (ones, first),
        "symmetric": (first, first),
        "signs": (signs, signs),
        "both": (first * signs, second),
    }[kind]


def rounds_when_scaled(values, left, right):
    scaled, lost = two_product(left, values)
    return lost.any() or two_product(scaled, right)[1].any()


def diagonal(values):
    return sp.csr_array(sp.diags(np.asarray(values, float)))


def in_patches(rng, tails, heads, size):
    """Heavy clusters of many vertices, on which float32 loses most."""
    W, contrast = (
        sp.coo_array(weighted(rng, tails, heads, size, [0])[0]),
        rng.integers(41),
    )
    side, count = round(size**0.5), rng.integers(2, 12)
    is_heavy = (np.array(divmod(np.arange(size), side)) * count // side).sum(0) % 2 == 1
    W.data *= 2.0 ** (contrast * (is_heavy[W.row] & is_heavy[W.col]))
    return sp.csr_array(W), contrast


def attempt(rng, size, weighted=weighted):
    """A case, or None if it would need too many bits."""
    shape, tails, heads, place = pattern(rng, size)
    size, depth = len(place), int(rng.integers(2, 51))
    W, contrast = weighted(rng, tails, heads, size)
    sums = pick(rng, "none", "none", "shift", "leak", "leak", "edge", "both signs")
    ground = row_sums(rng, sums, W, place, depth)
    is_skewed = sums in ("shift", "leak", "edge") and rng.random() < 0.2
    if is_skewed:
        W.data *= 1 + 2.0 ** -rng.integers(22, 32) * rng.integers(-1, 2, W.nnz)
    labels = connected_components(W, directed=False)[1]
    own = exact_sum(W, np.ones(size), ground)
    if own is None or (is_skewed and not ground[labels == 0].any()):
        return None
    G = diagonal(own) - W
    G = G.T if is_skewed and rng.random() < 0.5 else G
    kinds = "plain", "plain", "negated", "rows", "columns", "symmetric", "signs", "both"
    scaling = pick(rng, *kinds[: 3 if is_skewed else None])
    left, right = scalings(rng, scaling, size)
    A = sp.csr_array(diagonal(left) @ G @ diagonal(right))
    if rounds_when_scaled(own, left, right):
        return None
    is_singular = np.bincount(labels, ground != 0) == 0
    if is_skewed and is_singular.any():
        return None
    columns = pick(rng, (), (), (), (2,), (9,))
    smooth = np.round(np.cos(np.pi * place) * pick(rng, 1, 8, 2**10)) + pick(rng, 0, 3)
    noise = pick(rng, 0, 1, 1) * rng.integers(-8, 9, (*columns, size))
    x = (smooth + noise).T
    b = exact_product(A, x)
    if b is None or not b.any():
        return None
    dtype = pick(rng, np.float64, np.float32, np.int64)
    if np.abs(A.data).max() < 2**62 and (A.data.astype(dtype) == A.data).all():
        A = A.astype(dtype)
    kind = (
        f"{shape} {size}, contrast 2^{contrast}, {sums} 2^-{depth}, {scaling}, "
        f"{'skewed, ' * is_skewed}{A.dtype}"
    )
    is_semidefinite = not is_skewed and scaling in ("plain", "symmetric", "signs")
    is_open = has_ground_within_rounding(A, ground, own, labels)
    null = is_singular[labels] / right
    return Case(kind, A, b, x, null, labels, is_semidefinite, is_open)


def has_ground_within_rounding(A, ground, diagonal, labels):
    """In total, on some component. A may have been built in float32 if it fits."""
    eps = 2.0**-23 if (A.data.astype("f") == A.data).all() else 2.0**-52
    totals = np.bincount(labels, ground)
    return bool(
        ((totals != 0) & (totals <= 8 * eps * np.bincount(labels, diagonal))).any()
    )


def for_the_cycle(seed):
    """Of many chunks and levels, at contrasts up to 1e12."""
    rng = np.random.default_rng([seed, 32])
    size = int(10_000 * 8 ** rng.random())
    weigh = pick(rng, in_patches, partial(weighted, contrasts=[rng.integers(41)]))
    while (case := attempt(rng, size, weigh)) is None or (
        "expander" in case.kind and size > 14_000  # a fallback would take hours
    ):
        weigh = pick(rng, weigh, weigh, weigh, in_patches)
    return case._replace(kind=f"{case.kind}, by the cycle")


def generate(seed, largest=12_000):
    rng, case = np.random.default_rng(seed), None
    size = int(pick(rng, rng.integers(4, 400), *rng.integers(3200, largest, 3)))
    while case is None:
        case = attempt(rng, size)
    return case


def signed(seed, largest=12_000):
    """A plain case, plus elements that are semidefinite but have a negative weight."""
    rng = np.random.default_rng([seed, 2])
    while True:
        case = generate(int(rng.integers(2**32)), largest)
        A, size = sp.csr_array(case.A.astype(float)), len(case.x)
        if not (case.is_semidefinite and "plain" in case.kind):
            continue
        middles = np.flatnonzero(np.diff(A.indptr) >= 3)
        middles = middles[rng.random(len(middles)) < pick(rng, 0.02, 0.2, 1)]
        ends = A.indices[A.indptr[middles]], A.indices[A.indptr[middles + 1] - 1]
        unit = sp.identity(size, format="csr")
        bends = unit[ends[0]] + unit[ends[1]] - 2 * unit[middles]
        stiffness = power_below(-A.data[A.data < 0]).max(initial=1) / pick(
            rng, 1, 4, 64
        )
        added = sp.csr_array(stiffness * (bends.T @ bends))
        whole, b = A + added, exact_product(A + added, case.x)
        is_exact = not ((whole - A != added).nnz or (whole - added != A).nnz)
        # As in `attempt`, a leak is at least two roundings of its row.
        sums = np.abs(product(whole, np.ones(size)))
        sizes = np.maximum(
            whole.diagonal(), abs(whole) @ np.ones(size) - whole.diagonal()
        )
        is_exact &= (sums >= 2.0**-51 * sizes)[sums > 0].all()
        if is_exact and b is not None and b.any():
            return case._replace(kind=f"{case.kind}, signed", A=whole, b=b)


def constrained(seed, largest=12_000):
    """A case made nonsingular by multipliers, or by replacing some of its equations."""
    rng = np.random.default_rng([seed, 1])
    while True:
        case = generate(int(rng.integers(2**32)), largest)
        floating = np.unique(case.labels[case.null != 0])
        if len(floating) < 4 and (case.is_semidefinite or not len(floating)):
            size, form = len(case.x), pick(rng, "border", "pins", "rows")
            # On each floating component, a row that its null vector does not satisfy.
            rows = [np.sign(case.null) * (case.labels == label) for label in floating]
            if form == "pins" or not rows:
                kept = [np.argmax(row != 0) for row in rows]
                kept = np.union1d(
                    kept, rng.integers(size, size=pick(rng, 1, 1 + size // 9))
                )
                form, C = "pins", sp.identity(size, format="csr")[kept.astype(int)]
            else:
                C = sp.csr_array(rows * rng.integers(1, pick(rng, 2, 5), size))
            A, x = sp.lil_array(case.A.astype(float)), case.x
            if form == "rows":
                A[[np.argmax(row != 0) for row in rows]] = C.toarray()
            else:
                A = sp.bmat([[A, C.T], [C, None]])
                x = np.r_[x, rng.integers(-3, 4, (C.shape[0], *x.shape[1:]))]
            A, nothing = sp.csr_array(A), np.zeros(len(x), int)
            if (b := exact_product(A, x)) is not None:
                kind = f"{case.kind}, with {form}"
                return Case(kind, A, b, x, 1.0 * nothing, nothing, False, case.is_open)


def one_way(seed, largest=12_000):
    """Symmetric parts in a row, with a few weak one-way edges from each to the next."""
    rng = np.random.default_rng([seed, 4])
    size = int(pick(rng, *rng.integers(2, [8, 200, largest // 3]))) + 2
    while True:
        _, tails, heads, place = pattern(rng, size)
        count, each = pick(rng, 2, 2, 3), len(place)
        edges = sp.csr_array((tails != heads, (tails, heads)), (each, each), float)
        edges = sp.triu(edges + edges.T, 1, "csr").sign()
        weights = rng.integers(1, pick(rng, 2, 8), (count, edges.nnz))
        parts = [
            sp.csr_array((w, edges.indices, edges.indptr), edges.shape) for w in weights
        ]
        W = sp.block_diag([part + part.T for part in parts], "lil", float)
        depth, links = int(rng.integers(16, 47)), pick(rng, 1, 1, 4)
        for part in range(count - 1):
            ends = rng.integers(each, size=(2, links)) + each * np.c_[[part, part + 1]]
            W[tuple(ends)] = 2.0**-depth
        W, ground = sp.csr_array(W), np.zeros(count * each)
        ground[rng.integers(each) + each * np.arange(count)] = pick(
            rng, 0, 0, 2.0**-depth, 2.0**-40
        )
        ground[-1] = pick(rng, 1, 1, 2.0**-depth)
        own = exact_sum(W, np.ones(len(ground)), ground)
        if own is None or connected_components(edges, directed=False)[0] > 1:
            continue
        A = pick(rng, 1, 1, -1) * (diagonal(own) - W)
        A = sp.csr_array(A.T if rng.random() < 0.5 else A)
        x = rng.integers(1, 9, count).repeat(each) * 1.0
        x += pick(rng, 0, 1) * rng.integers(-2, 3, len(x))
        if (b := exact_product(A, x)) is not None and b.any():
            kind = f"directed, {count} parts of {each}, one-way edges of 2^-{depth}"
            return Case(kind, A, b, x, 0 * x, np.zeros(len(x), int), False)


def tiny(seed):
    """What the routine for small systems takes or declines. Half are Laplacians."""
    rng, case = np.random.default_rng([seed, 5]), None
    while not (case and case.b.ndim == 1 and (seed % 2 or "plain" in case.kind)):
        case = attempt(rng, int(rng.integers(4, 480)))
    return case._replace(kind=f"{case.kind}, one call", A=case.A.astype(float))


def without_null_part(case, vectors):
    def total(values):
        return np.bincount(case.labels, values)[case.labels]

    squares = np.maximum(total(case.null**2), 1e-300)
    columns = vectors.reshape(len(vectors), -1).T
    parts = [v - case.null * total(case.null * v) / squares for v in columns]
    return np.column_stack(parts).reshape(vectors.shape)


def least_error(case, error):
    """At most max|error - v|, for every null vector v."""
    grounded, labels = case.null == 0, case.labels
    ratios = (error.T / np.where(grounded, 1, case.null)).T.reshape(len(error), -1)
    count = labels.max() + 1
    high, low = (np.full((count, ratios.shape[1]), v) for v in (-np.inf, np.inf))
    np.maximum.at(high, labels, ratios)
    np.minimum.at(low, labels, ratios)
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, labels, np.abs(case.null))
    spread = ((high - low).max(axis=1) * smallest / 2).max()
    return max(spread, np.abs(error[grounded]).max(initial=0))


def energy(case, vectors):
    """Less what rounding can have added."""
    terms = vectors * product(case.A, vectors)
    slack = 2.0**-45 * np.abs(terms).sum(0)
    return np.maximum(terms.sum(0) - slack, 0), slack


def solve_in_a_patched_loop(A, b, rng):
    """After other matrices with A's pattern. None if SciPy would have answered."""
    grounded, unlike = A + sp.diags(A.diagonal() * 2.0**-8), A.copy()
    unlike.data *= rng.uniform(0.5, 1, A.nnz).astype(A.dtype)
    with patch_scipy() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(3):
            spsolve(pick(rng, A, 3 * A, grounded, unlike), b)
        before, x = patch.solved, spsolve(A, b)
    return x.reshape(b.shape) if patch.solved > before else None


def solve(case, rng, **options):
    """By one of the ways in which a program may get there."""
    A, b, way = case.A, case.b, pick(rng, "once", "once", "x0", "solver", "update")
    if "one call" in case.kind or (way == "once" and len(b) <= 512):
        return dualkosz_solve(A, b, full_output=True, **options)
    is_looped = way == "update" and options.get("rtol") is None and rng.random() < 0.5
    if is_looped and (x := solve_in_a_patched_loop(A, b, rng)) is not None:
        return x, None
    if way == "solver" and "one-way" in case.kind and options.get("rtol") is None:
        return splu(A.T).solve(b, "T"), None
    method = {"solves": 0} if rng.random() < 0.3 else {}
    if rng.random() < 0.2 and "directed" not in case.kind:
        method = {"method": "recursive"}
    if "by the cycle" in case.kind and way != "once":  # a single solve may take Jacobi
        method = {"solves": 0}
    if way == "x0":
        options["x0"] = case.x + rng.standard_normal(b.shape) * pick(rng, 1e-9, 1e-3, 1)
    if way in ("once", "x0"):
        return dualkosz_solve(A, b, full_output=True, **options, **method)
    heavier = A + diagonal(A.diagonal() * pick(rng, 0, 2.0**-8))
    solver = DualKOSZ(heavier if way == "update" else A, **method)
    if way == "update":
        solver.update(A)
    return solver.solve(b, full_output=True, **options)


def solve_by_patched_cg(case, rtol):
    """None, unless the patch took the call and reported success."""
    with patch_scipy(iterative=True) as patch:
        x, code = cg(case.A.astype(float), case.b, rtol=rtol, maxiter=500)
    return x if patch.solved and not code else None


def judge(case, seed):
    """(the faults, the classes of the warnings that were given)."""
    rng = np.random.default_rng(seed)
    rtol = None if "one call" in case.kind else pick(rng, None, None, None, 1e-6)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            x = info = None
            if rtol and seed % 3 == 0 and case.b.ndim == 1:
                x = solve_by_patched_cg(case, rtol)
            if x is None:
                caught.clear()
                x, info = solve(case, rng, rtol=rtol)
            texts = [str(each.message) for each in caught]
            warned = sorted({each.category.__name__ for each in caught})
        except (
            UnsupportedMatrixError,
            RuntimeError,
        ) as error:  # as SciPy's splu raises
            x, texts, warned = None, [str(error)], [type(error).__name__]
    faults = ["called indefinite"] * any("definite" in text for text in texts)
    faults *= "with" not in case.kind  # constraints do make a matrix indefinite
    if x is None:
        return faults, warned
    # A tolerance may be missed with a warning. A FallbackWarning says nothing of that.
    excuses = SINGULAR if case.is_open else set()
    is_excused = set(warned) & (SINGULAR | {"ConvergenceWarning"} if rtol else excuses)
    if not np.isfinite(x).all():
        is_scipys = is_excused and "FallbackWarning" in warned
        return faults + ["not finite"] * (not is_scipys), warned
    if rtol is None:
        exact = without_null_part(case, case.x)
        is_right = np.abs(x - exact).max() <= TOLERANCE * np.abs(case.x).max()
    else:
        unmet = np.linalg.norm(product(case.A, x, -case.b), axis=0)
        is_right = (unmet <= 1.01 * rtol * np.linalg.norm(case.b, axis=0)).all()
    faults += ["wrong"] * (not is_right and not is_excused)
    if info and info.certificate is not None:
        error = x.astype(float) - case.x
        lost = 4 * np.finfo(float).eps * np.abs(error).max()
        is_low = least_error(case, error) - lost > info.certificate.max_error
        if case.is_semidefinite and np.isfinite(info.certificate.energy_error):
            whole, slack = energy(case, case.x)
            allowed = info.certificate.energy_error**2 * (whole + 2 * slack)
            is_low |= (energy(case, error)[0] > allowed).any()
        faults += ["certificate too low"] * bool(is_low)
    return faults, warned
