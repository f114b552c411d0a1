"""The forms in which directed Laplacians arrive, through each entry point."""

import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from digraphs import by_superlu, gaussian, grid_rates, laplacian_of, queue_rates
from relatives import precise_solution
from support import assert_close, diagonal, residual

import dualkosz_sparse as dk
from dualkosz_sparse import DualKOSZ, UnsupportedMatrixError, dualkosz_solve, gallery
from dualkosz_sparse._cli.main import main

SIZE = 1600
RATES = grid_rates(SIZE)
G = laplacian_of(RATES, np.arange(SIZE) % 50 == 0)
RNG = np.random.default_rng(0)
SCALE = diagonal(RNG.uniform(0.2, 5, SIZE))
WILD = diagonal(10 ** RNG.uniform(-6, 6, SIZE))
SIGNS, HELD = diagonal(RNG.choice([-1, 1], SIZE)), np.arange(SIZE) % 37 == 0
RADIUS = abs(sla.eigs(RATES, 1, which="LR", v0=np.ones(SIZE))[0][0])


def with_identity_rows(A):
    return diagonal(~HELD) @ A + diagonal(HELD)


def central_differences(peclet, side=40):
    line = sp.diags([-1 - peclet / 2, 2, -1 + peclet / 2], [-1, 0, 1], (side, side))
    return sp.csr_array(
        sp.kronsum(line, sp.diags([-1.0, 2, -1], [-1, 0, 1], (side, side)))
    )


FORMS = {
    "rows": G,
    "columns": G.T,
    "negated": -G.T,
    "rows of both signs": SIGNS @ G,
    "columns of both signs": G.T @ SIGNS,
    "scaled rows": WILD @ G,
    "scaled rows of the transpose": SCALE @ G.T,
    "scaled columns": G @ SCALE,
    "scaled both ways": WILD @ G @ SCALE,
    "identity rows": with_identity_rows(laplacian_of(RATES)),
    "identity rows in the transpose": with_identity_rows(laplacian_of(RATES).T),
    "identity rows in a generator": with_identity_rows(-laplacian_of(RATES)),
    "penalties": G + diagonal(1e20 * HELD),
    "katz": diagonal(np.ones(SIZE)) - RATES * (0.999 / RADIUS),
    "tiny": 1e-250 * G,
    "huge": 1e250 * G.T,
    "constant drift": central_differences(1.5),
    "central differences": central_differences(3),
    "central differences at a high Péclet number": central_differences(200),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solves", [0, 100])
def test_each_form_is_solved_with_no_warning(form, solves):
    A = sp.csr_array(FORMS[form])
    b = gaussian(A) * A.diagonal()
    x, info = DualKOSZ(A, solves=solves).solve(b, full_output=True)
    exact = by_superlu(diagonal(1 / A.diagonal()) @ A, gaussian(A))
    assert_close(x, exact, 1e-11)
    assert info.converged
    assert (info.certificate is None) == ("central" in form)
    assert_close(dk.splu(A.T).solve(b, "T"), exact, 1e-11)


@pytest.mark.parametrize("form", [name for name in FORMS if "central" not in name])
def test_the_certificate_bounds_any_error_and_is_not_idle(form):
    A = sp.csr_array(FORMS[form])
    b, error = gaussian(A) * A.diagonal(), 1e-6 * np.cos(np.arange(SIZE))
    x = by_superlu(diagonal(1 / A.diagonal()) @ A, gaussian(A)) + error
    assert 1e-6 * 0.999 <= dk.certify(A, x, b).max_error < 1


def test_identity_rows_are_exact():
    A = FORMS["identity rows"]
    for options in ({}, {"solves": 0, "rtol": 1e-3}):
        assert (
            dualkosz_solve(A, gaussian(A), **options)[HELD] == gaussian(A)[HELD]
        ).all()


def test_a_drift_keeps_its_bound_in_the_energy_norm():
    A = central_differences(1.0)
    certificate = dualkosz_solve(A, gaussian(A), full_output=True)[1].certificate
    assert certificate.energy_error < 1e-6 and certificate.max_error < 1e-10


@pytest.mark.parametrize("solves", [0, 100])
@pytest.mark.parametrize(
    "A",
    [diagonal(np.ones(SIZE)) - RATES * (1.05 / RADIUS), G @ G],
    ids=["beyond the critical value", "fourth order"],
)
def test_other_matrices_get_the_general_factor(A, solves):
    x = dualkosz_solve(A, gaussian(A), solves=solves)
    assert residual(A, x, gaussian(A)) < 1e-8


@pytest.mark.parametrize("solves", [0, 100])
def test_a_drift_cannot_hide_an_error(solves):
    """The exit lies upstream, so any constant added to x leaves almost no residual."""
    line = queue_rates(60, 16, 1)
    A = laplacian_of(sp.csr_array(sp.kronsum(line, line)), np.arange(3600) == 0)
    exact = np.arange(3600) % 7 + 1.0
    with pytest.raises(dk.UnsupportedMatrixError, match="no accurate answer"):
        dk.DualKOSZ(A, solves=solves).solve(A @ exact)
    with (
        pytest.warns(dk.FallbackWarning),
        pytest.raises(dk.UnsupportedMatrixError, match="singular to working precision"),
    ):
        dualkosz_solve(A, A @ exact, solves=solves)


def test_a_fallback_that_loses_digits_to_a_drift_regains_them():
    A = laplacian_of(queue_rates(60, 2, 1), np.arange(60) == 0).tolil()
    A[59, 30] = 1e-3  # the wrong sign, and so not for the paper's method
    A[59, 59] -= 1e-3
    b = A @ np.cos(np.arange(60))
    with pytest.warns(dk.FallbackWarning):
        x = dualkosz_solve(A.tocsr(), b, method="toggle")
    assert_close(x, precise_solution(A.toarray(), b), 1e-9)


def test_the_rounding_of_the_diagonal_is_announced_where_it_decides():
    rates = queue_rates(52, 2, 1)
    rates.data *= np.random.default_rng(0).uniform(0.9, 1.1, rates.nnz)
    A = laplacian_of(rates, np.arange(52) == 0)
    with pytest.warns(dk.NearlySingularWarning, match="solved as stored"):
        x = dualkosz_solve(A, np.ones(52))
    assert_close(x, precise_solution(A.toarray(), np.ones(52)), 1e-9)


@pytest.mark.parametrize("solves", [0, 100])
def test_update_pickle_and_other_types(solves):
    A, b = G.T, gaussian(G)
    exact = by_superlu(A, b)
    solver = DualKOSZ(laplacian_of(RATES + RATES.T, 1.0), solves=solves)
    for matrix in (laplacian_of(grid_rates(SIZE, seed=1), 1.0), A):
        solver.update(matrix)
    x = solver.solve(b)
    assert_close(x, exact, 1e-11)
    assert (pickle.loads(pickle.dumps(solver)).solve(b) == x).all()
    assert_close(pickle.loads(pickle.dumps(dk.factorized(A)))(b), exact, 1e-11)
    assert_close(solver.solve(1j * b, x0=exact), 1j * exact, 1e-11)
    single = dualkosz_solve(A.astype("f4"), b.astype("f4"), solves=solves)
    assert single.dtype == np.float32
    assert_close(single, exact, 1e-5)


def test_an_update_keeps_the_ordering():
    solver = DualKOSZ(G)
    structure = solver._solver.method.factor.structure
    solver.update(G + diagonal(np.ones(SIZE)))
    assert solver._solver.method.factor.structure is structure
    solver = DualKOSZ(laplacian_of(RATES))
    structure = solver._solver.method.factors[0].structure
    solver.update(laplacian_of(grid_rates(SIZE, seed=1)))
    assert solver._solver.method.factors[0].structure is structure


def test_the_patch_takes_them():
    A, b = sp.csc_array(G), gaussian(G)
    exact = sla.spsolve(A, b)
    with dk.patch_scipy() as patch:
        for x in (sla.spsolve(A, b), sla.splu(A.T.tocsc()).solve(b, "T")):
            assert_close(x, exact, 1e-11)
    assert (patch.solved, patch.passed_on) == (2, 0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: DualKOSZ(G, method="recursive"),
        lambda: DualKOSZ(G, method="toggle"),
        lambda: dk.electrical_flow(G, gaussian(G)),
        lambda: dk.effective_resistance(G),
        lambda: dk.effective_resistance(DualKOSZ(G), [0, 1]),
        lambda: dk.low_stretch_tree(G),
    ],
)
def test_what_needs_an_undirected_graph_refuses(call):
    with pytest.raises(UnsupportedMatrixError, match="not symmetric"):
        call()


def test_resistances_name_the_directions_as_the_cause():
    with pytest.raises(UnsupportedMatrixError, match="its graph is directed"):
        dk.effective_resistance([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], [0, 1])
    with pytest.raises(UnsupportedMatrixError, match="of an undirected graph"):
        dk.effective_resistance([[1, -1, 0], [-2, 3, -1], [0, -3, 3]], [0, 1])


def test_directed_edges_in_a_file(tmp_path, capsys):
    edges, supply, out = (tmp_path / name for name in ("e.csv", "b.csv", "x.csv"))
    edges.write_text("from,to,weight\na,b,2\nb,c,1\nc,a,4\nb,a,3\nc,c,5\n")
    supply.write_text("vertex,value\na,1\n")
    graph = dk.read_graph(edges, directed=True, loops="ground")
    expected = [[2, -2, 0], [-3, 4, -1], [-4, 0, 9]]
    assert graph.matrix.toarray().tolist() == expected
    words = "solve", edges, "--directed", "--loops", "ground", "--rhs", supply
    assert main([*map(str, words), "--json", "-o", str(out)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["edges"], facts["energy_error"]) == (4, None)
    assert facts["max_error"] < 1e-12
    x = np.loadtxt(out, delimiter=",", skiprows=1, usecols=1)
    assert_close(x, np.linalg.solve(expected, [1, 0, 0]), 1e-14)
    assert main(list(map(str, words))) == 0
    assert "in any potential" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main([*map(str, words), "--method", "recursive"])
    assert "recursive takes no directed graph" in capsys.readouterr().err
    with pytest.raises(ValueError, match="--directions"):
        dk.read_graph(edges, directed=True, directions="sum")


def test_the_race_has_peers_for_directed_graphs():
    pytest.importorskip("pyamg")
    peers = ["spsolve", "pyamg-rs", "pyamg-air", "jacobi-bicgstab"]
    result = dk.compare(gallery.generate("vortex2d", 900), peers=peers, timeout=60)
    assert [run.status for run in result.runs] == ["solved"] * 5
    assert all(run.certificate.max_error < 1e-3 for run in result.runs)
    assert "in any entry" in str(result)


def test_the_gallerys_usual_names_are_undirected():
    assert "vortex2d" not in gallery.names(negative_weights=True)
    for name in gallery.names(directed=True)[len(gallery.names()) :]:
        for size in (1, 2, 30):
            A = gallery.generate(name, size)
            b = gallery.right_hand_side(A)
            assert residual(A, dualkosz_solve(A, b), b) < 1e-10
