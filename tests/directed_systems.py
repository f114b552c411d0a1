"""Seeded directed Laplacians whose solutions are known exactly.

The large ones have entries of few bits, so that b = A x holds without rounding. The
small ones may have any entries, and are judged by the exact rational pseudoinverse.
Both have drifts, one-way edges and nearly uncoupled parts, in every form that is taken.
"""

import warnings
from fractions import Fraction
from math import lcm
from typing import NamedTuple

import exact_systems
import numpy as np
import scipy.sparse as sp
import small_systems
from exact_systems import SINGULAR, TOLERANCE, diagonal, exact_product, pattern, pick
from extended import exact_sum
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from small_systems import observe, solve_exactly

import dualkosz_sparse as dk


def arcs(rng, size):
    """(a description, the weights out of each vertex, a coordinate for each)."""
    shape, tails, heads, place = pattern(rng, size)
    size, count = len(place), len(tails)
    flow = pick(rng, "drift", "well", "random", "one-way", "upwind", "central")
    strength = pick(rng, 1 / 8, 1, 3, 100)
    if flow == "well":  # towards the middle
        place = np.abs(place - 0.5)
    is_down = (
        rng.random(count) < 0.5 if flow == "random" else place[tails] > place[heads]
    )
    forth, back = 1 + strength * is_down, 1 + strength * ~is_down
    if flow == "one-way":
        forth, back = (each * (rng.random(count) < 0.7) for each in (forth, back))
    elif flow == "upwind":
        forth, back = forth - 1 + (rng.random(count) < 0.1), back - 1
    elif flow == "central":
        forth, back = forth - strength / 2, back - strength / 2
    coupling = pick(rng, 0, 0, 10, 20, 30, 40)
    parts = (place * pick(rng, 2, 5, 30)).astype(int)
    links = 2.0 ** (-coupling * (parts[tails] != parts[heads]))
    weights = np.r_[forth * links, back * links] * (
        np.r_[tails, heads] != np.r_[heads, tails]
    )
    W = sp.csr_array((weights, (np.r_[tails, heads], np.r_[heads, tails])), (size,) * 2)
    W.eliminate_zeros()
    return f"{shape} {size}, {flow} {strength:g}, coupling 2^-{coupling}", W, place


def reaches_the_ground(W, ground):
    """Whether every closed class has some ground."""
    count, labels = connected_components(W, connection="strong")
    tails, heads = W.nonzero()
    is_open = np.bincount(labels, ground != 0, count) > 0
    is_open[labels[tails[labels[tails] != labels[heads]]]] = True
    return count, is_open[labels]


def attempt(rng, size):
    kind, W, place = arcs(rng, size)
    size, depth = len(place), int(rng.integers(0, 40))
    sums = pick(rng, "none", "shift", "leak", "edge", "edge", "far edge", "identity")
    ground = {
        "shift": np.ones(size),
        "leak": np.arange(size) == rng.integers(size),
        "edge": place <= place.min() + 0.02,
        "far edge": place >= place.max() - 0.02,
    }.get(sums, np.zeros(size)) * 2.0 ** -pick(rng, 0, depth)
    if sums == "identity":
        ground = 1.0 * (rng.random(size) < pick(rng, 0.002, 0.1))
        W = sp.csr_array(diagonal(1 - ground) @ W)
        W.eliminate_zeros()
    count, is_grounded = reaches_the_ground(W, ground)
    is_singular = count == 1 and not ground.any()
    ground = ground + (~is_grounded & (not is_singular))
    degrees = exact_sum(W, np.ones(size), ground)
    if degrees is None or (degrees <= 0).any():
        return None
    if W.data.min(initial=0) < 0 and (is_singular or sums not in ("shift", "identity")):
        return None  # it might be singular in some other way
    G, is_transposed = diagonal(degrees) - W, not is_singular and rng.random() < 0.5
    scaling = pick(rng, "plain", "plain", "negated", "rows", "columns", "symmetric")
    left, right = exact_systems.scalings(rng, scaling, size)
    A = sp.csr_array(diagonal(left) @ (G.T if is_transposed else G) @ diagonal(right))
    if exact_systems.rounds_when_scaled(degrees, left, right):
        return None
    null, labels = is_singular / right, np.zeros(size, int)
    kind = (
        f"directed {kind}, {sums} 2^-{depth}, {scaling}{', transposed' * is_transposed}"
    )
    if is_singular and rng.random() < 0.5:  # as for a stationary distribution
        A, row = sp.lil_array(A.T), pick(rng, 0, size - 1, rng.integers(size))
        A[[row]] = np.ones((1, size))
        A, null, kind = sp.csr_array(A), 0 * null, f"{kind}, with a row of ones"
    smooth = np.round(np.cos(np.pi * place) * pick(rng, 1, 8, 2**10)) + pick(rng, 0, 3)
    columns = pick(rng, (), (), (), (2,), (4,))
    x = (smooth + pick(rng, 0, 1, 1) * rng.integers(-8, 9, (*columns, size))).T
    b = exact_product(A, x)
    if b is None or not b.any():
        return None
    # Scaled, no row sum shows whether a matrix that is so near to it is singular.
    is_open = scaling not in ("plain", "negated") and not is_clearly_regular(G)
    return exact_systems.Case(kind, A, b, x, null, labels, False, is_open)


def is_clearly_regular(G):
    """Whether an M-matrix's lowest eigenvalue is above the rounding of its diagonal."""
    try:
        steps = splu(sp.csc_matrix(G)).solve(G.diagonal())
    except RuntimeError:
        return False
    return 0 < steps.min() <= steps.max() < 2.0**49


def large(seed, largest=6000):
    rng, case = np.random.default_rng([seed, 2]), None
    size = int(pick(rng, rng.integers(4, 400), *rng.integers(1300, largest, 2)))
    while case is None:
        case = attempt(rng, size)
    return case


class Case(NamedTuple):
    kind: str
    A: np.ndarray  # as stored
    meant: np.ndarray  # in Fractions. A singular block has its sums without rounding.
    b: np.ndarray
    rates: np.ndarray  # of the chain that it was made from


def exactly(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def small_rates(rng, size):
    density = min(1, pick(rng, 1.5, 2.5, 6) / size)
    W = (rng.random((size, size)) < density) * rng.integers(1, 5, (size, size)) * 1.0
    shapes = "random", "random", "ring", "queue", "acyclic", "absorbing", "one-way"
    shape = pick(rng, *shapes)
    if shape in ("ring", "absorbing"):
        W += np.roll(np.eye(size), 1, axis=1)
    if shape == "absorbing":
        W[rng.random(size) < 0.25] = 0
    elif shape == "queue":
        W = np.eye(size, k=1) + np.eye(size, k=-1) * pick(rng, 2, 10, 2**-10, 2**20)
        W[-1, 0] += pick(rng, 0, 1)
    elif shape == "acyclic":
        W = np.triu(W)
    parts, coupling = rng.integers(3, size=size), pick(rng, 0, 0, 12, 24, 40)
    is_rounded = rng.random() < 0.3
    W *= rng.uniform(0.5, 1, W.shape) if is_rounded else 1
    if shape == "one-way":  # weak edges, between symmetric parts
        W, coupling = (
            np.where(parts[:, None] == parts, W + W.T, W),
            rng.integers(18, 46),
        )
    W *= 2.0 ** (-coupling * (parts[:, None] != parts))
    np.fill_diagonal(W, 0)
    return f"{shape} {size}, coupling 2^-{coupling}{', rounded' * is_rounded}", W


def small(seed):
    rng = np.random.default_rng([seed, 3])
    size = int(rng.integers(2, 11))
    kind, W = small_rates(rng, size)
    form = pick(rng, *["singular", "grounded"] * 2, "katz", "pinned", "ones", "signed")
    rates, own = W.copy(), exactly(W).sum(axis=1)
    if form == "grounded":
        own += exactly((rng.random(size) < 0.4) * 2.0 ** -pick(rng, 0, 0, 10, 30))
    elif form == "katz":
        own = exactly(np.full(size, pick(rng, 1, 2, 3, 5, 8) * 1.0))
    elif form == "signed":
        W = W - pick(rng, 0.25, 0.75) * W.T
        own = exactly(W).sum(axis=1) + pick(rng, 0, 1, 4) * (rng.random(size) < 0.7)
    meant = np.diag(own) - exactly(W)
    if form in ("pinned", "ones") or rng.random() < 0.5:
        meant, form = meant.T, f"{form}, transposed"
    b = pick(rng, np.ones(size), rng.integers(-3, 4, size), None, None)
    if form.startswith(("pinned", "ones")):
        row = rng.integers(size)
        b = np.arange(size) == row
        meant[row] = exactly(1.0 * b) if "pinned" in form else Fraction(1)
    ones, scale = np.ones(size, int), pick(rng, 2 ** rng.integers(4, size=size), 1)
    left, right = pick(
        rng, *[(ones, ones)] * 3, (-ones, ones), (scale, ones), (ones, scale)
    )
    meant = (
        (left * ones).astype(object)[:, None] * meant * (right * ones).astype(object)
    )
    A, ideal = meant.astype(float), meant
    meant, (count, labels) = (
        exactly(A),
        connected_components(A != 0, connection="strong"),
    )
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        block = np.ix_(members, members)
        if solve_exactly(*as_integers(ideal[block], np.zeros(len(members))))[0]:
            meant[block] = ideal[block]
    if b is None:
        b = (meant @ rng.integers(-9, 10, size).astype(object)).astype(float)
    return Case(f"directed {kind}, {form}", A, meant, 1.0 * b, rates)


def as_integers(A, b):
    table = np.c_[A, exactly(b)]
    table = table * lcm(*(each.denominator for each in table.flat))
    table = np.vectorize(int, otypes=[object])(table)
    return table[:, :-1], table[:, -1]


def pseudoinverse_solution(A, b):
    """(x in Fractions, whether A is singular)."""
    A, b = as_integers(A, b)
    is_singular, (x,) = solve_exactly(A, b)
    if is_singular:  # x = AᵀA z lies in the row space, and meets the normal equations
        gram = A.T @ A
        x = gram @ solve_exactly(gram @ gram, A.T @ b)[1][0]
    return x, is_singular


def meets_b(case, x):
    misses = exactly(case.b) - case.meant @ exactly(x)
    return abs(misses).max() <= TOLERANCE * abs(case.b).max()


def is_right(case, x, is_least_norm):
    exact, is_singular = pseudoinverse_solution(case.meant, case.b)
    if not np.isfinite(x).all():
        return False
    if is_singular and not is_least_norm and meets_b(case, x):
        return True
    allowed = TOLERANCE * abs(exact).max()
    if (case.meant @ exact != exactly(case.b)).any():  # projecting b rounds it
        units = np.eye(len(x))
        inverse = [pseudoinverse_solution(case.meant, unit)[0] for unit in units]
        allowed += 1e-14 * np.abs(inverse).max() * abs(case.b).max()
        if all(case.meant.sum(axis=axis).all() for axis in (0, 1)):
            # No sum shows the null vector, so the diagonal's rounding is not known.
            lost = abs(case.meant - exactly(case.A)).sum()
            allowed += np.abs(inverse).max() * lost * abs(exact).max()
    return abs(exactly(x) - exact).max() <= allowed


def has_ground_within_rounding(case):
    """Then the stored matrix leaves it open whether it is singular."""
    if "grounded" not in case.kind or "rounded" not in case.kind:
        return False
    diagonal = abs(case.meant.diagonal())
    return any(
        sums.any() and (sums <= 2.0**-49 * diagonal).all()
        for sums in (abs(case.meant.sum(axis=axis)) for axis in (0, 1))
    )


def near_underflow(seed):
    """A chain whose rates span up to 300 decades, or that has wells behind barriers."""
    rng = np.random.default_rng([seed, 6])
    if rng.random() < 0.5:
        size, orders = rng.integers(3, 12), pick(rng, 400, 830, 1000)
        W = (rng.random((size, size)) < 2 / size) + np.roll(np.eye(size), 1, axis=1)
        W = np.ldexp(
            W * rng.integers(1, 8, W.shape), -rng.integers(orders, size=W.shape)
        )
        np.fill_diagonal(W, 0)
        return Case(f"chain {size}, rates over 2^{orders}", None, None, None, W)
    step, height = (
        pick(rng, 20, 35, 60),
        pick(rng, *rng.integers([990, 500], [1090, 2500])),
    )
    lengths = height // step + rng.integers(-1, 2, pick(rng, 2, 3, 4))
    rises = (np.arange(len(lengths)) % 2).repeat(lengths)
    up, down = (
        np.ldexp(rng.integers(2, 4, len(rises)), -step * each)
        for each in (1 - rises, rises)
    )
    order = pick(rng, np.arange(len(up) + 1), rng.permutation(len(up) + 1))
    W = (np.diag(up, 1) + np.diag(down, -1))[order][:, order]
    return Case(f"chain {len(W)}, barriers of 2^{height}", None, None, None, W)


def stationary_exactly(rates):
    """Of an irreducible chain, in Fractions."""
    size = len(rates)
    W = [{j: Fraction(row[j]) for j in np.flatnonzero(row)} for row in rates]
    for k in range(size - 1, 0, -1):
        onward = {j: rate for j, rate in W[k].items() if j < k}
        for row in (row for row in W[:k] if k in row):
            row[k] /= sum(onward.values())
            row |= {j: row.get(j, 0) + row[k] * rate for j, rate in onward.items()}
    pi = [Fraction(1)]
    for k in range(1, size):
        pi.append(
            sum(mass * row[k] for mass, row in zip(pi, W, strict=False) if k in row)
        )
    return np.array(pi) / sum(pi)


def judge_chain(case, _):
    """So small a chain may not be refused either."""
    Q, exact = (
        case.rates - np.diag(case.rates.sum(axis=1)),
        stationary_exactly(case.rates),
    )
    pi, warned = observe(lambda: dk.stationary_distribution(Q))
    exact = exact.astype(float)
    holds = (
        not isinstance(pi, Exception)
        and (abs(pi - exact) <= TOLERANCE * exact.clip(1e-300)).all()
    )
    return ["wrong"] * (not holds), [each.__name__ for each in warned]


def judge_inverse_diagonal(case, A):
    found, warned = observe(lambda: dk.DualKOSZ(A).inverse_diagonal())
    if isinstance(found, Exception):
        return [], [type(found).__name__]
    inverse = [
        pseudoinverse_solution(case.meant, unit)[0] for unit in np.eye(len(found))
    ]
    inverse, names = np.array(inverse, float), sorted({w.__name__ for w in warned})
    holds = abs(found - inverse.diagonal()).max() <= TOLERANCE * abs(inverse).max()
    return ["wrong"] * (not holds and not has_ground_within_rounding(case)), names


def judge_stationary(case):
    rates = case.rates / (case.rates.sum(axis=1).max() * 2 or 1)
    P = rates + np.diag(1 - rates.sum(axis=1))
    Q = exactly(rates) - np.diag(exactly(rates).sum(axis=1))
    A, b = np.r_[Q.T[:-1], exactly(np.ones((1, len(P))))], np.eye(len(P))[-1]
    is_singular, (exact,) = solve_exactly(*as_integers(A, b))
    try:
        pi, warned = observe(lambda: dk.stationary_distribution(P))
    except ValueError as error:
        return ["wrong"] * (not (is_singular and "classes" in str(error))), []
    holds = not is_singular and (abs(exactly(pi) - exact) <= 1e-12 * exact).all()
    return ["wrong"] * (not holds), [each.__name__ for each in warned]


def judge_certificate(case, A):
    exact, is_singular = pseudoinverse_solution(case.meant, case.b)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = exact.astype(float) * (1 + 1e-9 * np.cos(np.arange(len(exact))))
        bound, _ = observe(lambda: dk.certify(A, x, case.b))
    if isinstance(bound, Exception):
        return [], [type(bound).__name__]
    error = exactly(x) - exact
    if is_singular:  # less its null part, in the norm that makes this least
        error = pseudoinverse_solution(case.meant, case.meant @ error)[0]
        error = error / Fraction(len(x) ** 0.5 * 1.001)
    return ["certificate too low"] * (not abs(error).max() <= bound.max_error), []


SOLVERS = {
    name: solve
    for name, solve in small_systems.SOLVERS.items()
    if name not in ("recursive", "redraw", "rtol", "cycle")
}
ENTRY_POINTS = [
    *SOLVERS,
    *small_systems.PATCHED,
    "certify",
    "diagonal",
    "stationary",
    "stationary",
]


def judge(case, seed):
    """(the faults, the names of the warnings and errors that were given)."""
    entry, A = ENTRY_POINTS[seed % len(ENTRY_POINTS)], sp.csc_matrix(case.A)
    if entry == "stationary":
        return judge_stationary(case)
    if entry == "diagonal":
        return judge_inverse_diagonal(case, A)
    if entry == "certify":
        return judge_certificate(case, A)
    if entry in small_systems.PATCHED:
        program, holds = (
            small_systems.PATCHED[entry],
            lambda x: is_right(case, x, False),
        )
        faults, warned = small_systems.judge_patched(holds, program, A, case.b)
        return faults, sorted({each.__name__ for each in warned})
    x, warned = observe(lambda: SOLVERS[entry](A, case.b))
    if isinstance(x, Exception):
        return [], [type(x).__name__]
    names = sorted({each.__name__ for each in warned})
    is_singular = pseudoinverse_solution(case.meant, case.b)[1]
    if has_ground_within_rounding(case) and (SINGULAR & set(names) or meets_b(case, x)):
        return [], names
    # An inconsistent b is announced, and must still get the pseudoinverse's answer.
    is_least_norm = (
        set(names) <= {"UnbalancedSupplyWarning"} and "signed" not in case.kind
    )
    if is_singular and not is_least_norm and SINGULAR & set(names):
        return [], names
    if names == ["FallbackWarning"] and is_right(
        case._replace(meant=exactly(case.A)), x, False
    ):
        return [], names  # SuperLU may take rounded sums as stored
    return ["wrong"] * (not is_right(case, x, is_least_norm)), names
