"""The patch reuses a set-up wherever that gives the right answer, in bounded memory."""

import gc
import itertools
import time
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from support import assert_close, diagonal, problem

from dualkosz_sparse import patch_scipy
from dualkosz_sparse._direct import plan
from dualkosz_sparse._patch import set_ups

A, B = problem("grid2d-dirichlet", 2500)
A = sp.csc_matrix(A)
X = sla.spsolve(A, B)
WAYS = {
    "spsolve": lambda A, b: sla.spsolve(A, b),
    "splu": lambda A, b: sla.splu(A).solve(b),
    "factorized": lambda A, b: sla.factorized(A)(b),
}


def recorded(monkeypatch, module, name):
    results, function = [], getattr(module, name)

    def recording(*arguments, **options):
        results.append(function(*arguments, **options))
        return results[-1]

    monkeypatch.setattr(module, name, recording)
    return results


@pytest.fixture
def solvers(monkeypatch):
    return recorded(monkeypatch, set_ups, "set_up")


@pytest.mark.parametrize("way", WAYS)
def test_the_same_entries_are_set_up_once(way, solvers):
    with patch_scipy() as patch:
        for scale in range(1, 9):
            assert_close(WAYS[way](A.copy(), scale * B), scale * X, 1e-10)
    assert (len(solvers), patch.solved) == (1, 8)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["grid2d-dirichlet", "plate", "vortex2d"])
def test_the_same_pattern_is_ordered_once(way, name, monkeypatch):
    matrix, b = problem(name, 2500)
    matrix, x = sp.csc_matrix(matrix), sla.spsolve(matrix, b)
    orderings = recorded(monkeypatch, plan, "order")
    with patch_scipy():
        for scale in 1, 3, 5, 7:
            assert_close(WAYS[way](scale * matrix, b), x / scale, 1e-8)
    assert len(orderings) == 1


@pytest.mark.parametrize("way", WAYS)
def test_a_matrix_that_changes_in_place_is_noticed(way):
    matrix = A.copy()
    with patch_scipy():
        WAYS[way](matrix, B)
        matrix.data *= 2
        doubled = WAYS[way](matrix, B)
        matrix.data[1] = 0  # and so it is no longer symmetric
        x = WAYS[way](matrix, B)
    assert_close(doubled, X / 2, 1e-10)
    assert_close(x, sla.spsolve(matrix, B), 1e-10)


def test_the_same_arrays_in_another_format_are_another_matrix():
    by_rows, b = problem("vortex2d", 2500)
    with patch_scipy():
        x, y = sla.spsolve(by_rows, b), sla.spsolve(by_rows.T, b)
    assert_close(x, sla.spsolve(by_rows, b), 1e-9)
    assert_close(y, sla.spsolve(by_rows.T, b), 1e-9)


def test_an_earlier_factor_keeps_its_own_matrix():
    with patch_scipy():
        factors = [sla.splu(scale * A) for scale in range(1, 6)]
        for scale, each in enumerate(factors, 1):
            assert_close(each.solve(B), X / scale, 1e-10)


def test_a_repeated_matrix_moves_from_the_cycle_to_a_factor(solvers):
    matrix, b = problem("grid3d-dirichlet", 15_000)
    with patch_scipy():
        answers = [sla.spsolve(matrix, b) for _ in range(40)]
    assert [solvers[0].method.name, solvers[-1].method.name] == ["cycle", "factor"]
    assert len(solvers) <= 3
    assert_close(matrix @ answers[-1], b, 1e-11)


def test_three_matrices_in_turn_are_all_kept(solvers):
    matrices = [sp.csc_matrix(A + diagonal(np.full(2500, k))) for k in (1.0, 2.0, 3.0)]
    with patch_scipy():
        for matrix in matrices * 8:
            assert_close(matrix @ sla.spsolve(matrix, B), B, 1e-12)
    assert len(solvers) <= 6


def alive(solvers):
    references = [weakref.ref(each) for each in solvers]
    solvers.clear()
    gc.collect()
    return [each() for each in references if each()]


@pytest.mark.parametrize(("most", "kept"), [(2**30, 3), (2_000_000, 1), (1000, 0)])
def test_the_memory_is_bounded_and_then_freed(most, kept, solvers, monkeypatch):
    monkeypatch.setattr(set_ups, "MOST_BYTES", most)
    with patch_scipy() as patch:
        for size in range(2500, 2494, -1):
            sla.spsolve(A[:size, :size], B[:size])
        solvers += alive(solvers)
        assert len(solvers) == kept
    assert (alive(solvers), patch.solved) == ([], 6)


def test_the_report_counts_scipys_time_for_the_factors(monkeypatch):
    def seconds():
        return float(repr(patch).splitlines()[-1].split()[2])

    with patch_scipy() as patch:
        factors = sla.splu(A)
        monkeypatch.setattr(time, "perf_counter", itertools.count(0, 100).__next__)
        assert factors.U.shape == A.shape
    assert seconds() >= 100


def test_scipys_factors_see_the_stored_zeros():
    matrix = A.copy()
    rows, columns = matrix.nonzero()
    matrix.data[(rows != columns) & ((rows + columns) % 3 == 0)] = 0
    with patch_scipy() as patch:
        ours = sla.splu(matrix)
    theirs = sla.splu(matrix)
    assert (patch.solved, ours.nnz) == (1, theirs.nnz)
    assert np.array_equal(ours.perm_c, theirs.perm_c)
