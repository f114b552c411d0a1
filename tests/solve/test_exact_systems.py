"""A slice of the systems with exactly known answers. A benchmark runs far more."""

import warnings

import directed_systems
import exact_systems
import extended
import numpy as np
import pytest
import rough_systems
import small_systems
from exact_systems import SINGULAR, constrained, generate, judge

from dualkosz_sparse import Certificate, ConvergenceWarning, NearlySingularWarning
from dualkosz_sparse._solve.small import small_answer


def test_the_judges_sums_are_those_of_rational_arithmetic():
    rng, exactly = np.random.default_rng(0), directed_systems.exactly
    A = rng.standard_normal((30, 30)) * 2.0 ** rng.integers(40, size=30)
    x = rng.random(30)
    expected = (exactly(A) @ exactly(x) - exactly(A @ x)).astype(float)
    assert extended.product(A, x, -(A @ x)) == pytest.approx(expected, rel=1e-15, abs=0)
    assert extended.exact_sum(A, x) is None


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_answers_and_certificates_hold_for_the_stored_matrix(first):
    loud = 0
    for seed in range(first, first + 25):
        case = generate(seed, largest=5000)
        faults, warned = judge(case, seed)
        assert not faults, f"seed {seed}: {case.kind}"
        loud += bool(warned)
    assert loud <= 2  # warning about everything would pass too


def test_systems_for_the_float32_cycle_are_right():
    found = [judge(exact_systems.for_the_cycle(seed), seed) for seed in range(8)]
    assert [faults for faults, _ in found] == [[]] * 8


def test_constrained_systems_are_right():
    found = [judge(constrained(seed, largest=4000), seed) for seed in range(40)]
    assert [faults for faults, _ in found] == [[]] * 40
    assert sum(bool(warned) for _, warned in found) <= 4


@pytest.mark.parametrize("first", [0, 500])
def test_small_integer_systems_through_every_entry_point(first):
    quiet = 0
    for seed in range(first, first + 500):
        case = small_systems.generate(seed)
        faults, warned = small_systems.judge(case, seed)
        assert not faults, f"seed {seed}: {case.kind}"
        quiet += not warned
    assert quiet > 250


@pytest.mark.parametrize(
    ("seed", "entry"),
    [
        (8023, "diagonal"),  # a hidden null vector, away from the sampled rows
        (19208, "dualkosz_solve"),  # SciPy's fallback, with b inconsistent by 2e-9
        (25780, "recursive"),  # scaled rows, and a huge x along a hidden null vector
    ],
)
def test_rare_singular_systems_are_announced(seed, entry):
    turn = small_systems.ENTRY_POINTS.index(entry)
    faults, warned = small_systems.judge(small_systems.generate(seed), turn)
    assert not faults and {*SINGULAR, "UnsupportedMatrixError"} & {*warned}


def test_the_exact_judge_finds_a_planted_fault(monkeypatch):
    A, b = np.array([[2, -1], [-1, 2]]), np.array([3, 0])
    for case, x, faults in [
        (small_systems.Case("", A, b), [2, 1], []),
        (small_systems.Case("", A, b), [2, 1.0001], ["wrong"]),
        (small_systems.Case("", 0 * A + 1, b), [1.5, 1.5], ["wrong"]),
    ]:
        monkeypatch.setitem(small_systems.SOLVERS, "dualkosz_solve", lambda *_, x=x: x)
        assert small_systems.judge(case, 0)[0] == faults


@pytest.mark.parametrize(
    ("error", "certificate", "fault"),
    [
        (1e-3, None, "wrong"),
        (1e-9, Certificate(np.inf, 1e-12), "certificate too low"),
        (np.nan, None, "not finite"),
    ],
)
def test_the_judge_finds_a_planted_fault(monkeypatch, error, certificate, fault):
    solve = exact_systems.solve

    def spoiled(case, rng, rtol):
        x, info = solve(case, rng)
        x[0] += error * np.abs(case.x).max()
        info._certificate = certificate
        return x, info

    monkeypatch.setattr(exact_systems, "solve", spoiled)
    assert judge(generate(1, largest=5000), 1)[0] == [fault]


@pytest.mark.parametrize("category", [ConvergenceWarning, NearlySingularWarning])
def test_a_warning_excuses_no_wrong_answer(monkeypatch, category):
    def spoiled(*_, **__):
        warnings.warn("planted", category, stacklevel=1)
        return np.ones(len(case.b)), None

    case = generate(1, largest=5000)._replace(kind="one call", is_open=False)
    monkeypatch.setattr(exact_systems, "solve", spoiled)
    assert judge(case, 1)[0] == ["wrong"]
    case = small_systems.Case("", np.array([[2, -1], [-1, 2]]), np.array([3, 0]))
    for module in (small_systems, directed_systems):
        monkeypatch.setitem(module.SOLVERS, "dualkosz_solve", lambda *_: spoiled()[0])
    assert small_systems.judge(case, 0)[0] == ["wrong"]
    case = directed_systems.Case(*case[:2], directed_systems.exactly(case.A), case.b, 0)
    assert directed_systems.judge(case, 0)[0] == ["wrong"]


def test_systems_for_the_one_call_path_reach_it_and_are_right():
    cases = [exact_systems.tiny(seed) for seed in range(200)]
    assert [judge(case, 0)[0] for case in cases] == [[]] * 200
    taken = [small_answer(case.A, case.b) is not None for case in cases]
    assert min(sum(taken[::2]), sum(taken[1::2])) >= 10


def test_symmetric_parts_with_weak_one_way_edges_are_solved_quietly():
    found = [judge(exact_systems.one_way(seed, 3000), seed) for seed in range(100)]
    assert found == [([], [])] * 100


def test_weights_over_dozens_of_decades_are_right_and_seldom_refused():
    found = [rough_systems.judge(rough_systems.generate(k), k) for k in range(600)]
    assert [faults for faults, _ in found] == [[]] * 600
    assert sum(bool(warned) for _, warned in found) <= 12


def test_large_directed_systems_are_right():
    found = [judge(directed_systems.large(seed, 3000), seed) for seed in range(120)]
    assert [faults for faults, _ in found] == [[]] * 120
    assert sum(bool(warned) for _, warned in found) <= 20  # many are nearly singular


def test_small_directed_systems_through_every_entry_point():
    found = [directed_systems.judge(directed_systems.small(k), k) for k in range(600)]
    assert [faults for faults, _ in found] == [[]] * 600
    assert sum(not warned for _, warned in found) > 400


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(7002, id="a drift that is scaled away, with hardly any ground"),
        pytest.param(1538, id="a leak at vertices that a scaling makes very light"),
        pytest.param(94649, id="a row of ones, and a zero pivot in SuperLU"),
        pytest.param(93297, id="a small correction from SuperLU, by chance"),
        pytest.param(3651, id="a fallback whose errors in two rows nearly cancel"),
    ],
)
def test_a_directed_system_beyond_float64_is_announced(seed):
    faults, warned = judge(directed_systems.large(seed), seed)
    assert not faults
    assert {"UnsupportedMatrixError", "NearlySingularWarning"} & set(warned)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(11419, id="a fallback whose errors in two rows cancel"),
        pytest.param(4090, id="a row of ones over two absorbing states"),
        pytest.param(
            44522, id="a drift that amplifies the rounding of an identity row"
        ),
        pytest.param(42920, id="an inconsistent b, if a doubtful block were singular"),
        pytest.param(124264, id="a fallback that amplifies its residual's rounding"),
        pytest.param(123760, id="light rows in a scaled singular block"),
        pytest.param(3849, id="scaled columns, with row sums that are nearly zero"),
    ],
)
def test_rare_small_directed_systems(seed):
    assert not directed_systems.judge(directed_systems.small(seed), seed)[0]


def test_the_directed_judge_wants_the_answer_of_least_norm(monkeypatch):
    A, b = np.array([[1.0, -1], [-2, 2]]), np.array([2.0, -4])
    case = directed_systems.Case("", A, directed_systems.exactly(A), b, None)
    for x, faults in [([1, -1], []), ([2, 0], ["wrong"])]:
        monkeypatch.setitem(
            directed_systems.SOLVERS, "dualkosz_solve", lambda *_, x=x: x
        )
        assert directed_systems.judge(case, 0)[0] == faults


@pytest.mark.parametrize("seed", [*range(8), 610, 750, 1775, 5335, 7375, 12124])
def test_signed_systems(seed):
    """The later ones stall, break down or fall back, on weak ties."""
    assert not judge(exact_systems.signed(seed), seed)[0]


def test_a_first_guess_does_not_spare_the_test_for_singularity():
    assert not judge(generate(983), 983)[0]
