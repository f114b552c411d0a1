"""A slice of the systems with exactly known answers. A benchmark runs 20,000."""

import exact_systems
import numpy as np
import pytest
from exact_systems import HAS_LONG_FLOATS, generate, judge

from dualkosz_sparse import Certificate

pytestmark = pytest.mark.skipif(not HAS_LONG_FLOATS, reason="needs 64-bit mantissas")


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_answers_and_certificates_hold_for_the_stored_matrix(first):
    loud = 0
    for seed in range(first, first + 25):
        case = generate(seed, largest=5000)
        faults, warned = judge(case, seed)
        assert not faults, f"seed {seed}: {case.kind}"
        loud += bool(warned)
    assert loud <= 2  # warning about everything would pass too


@pytest.mark.parametrize(
    ("error", "certificate", "fault"),
    [
        (1e-3, None, "silently wrong"),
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
