"""The quadratic programme of the active set, on cases whose answer is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_pdnmr._errors import OutOfTime
from scipy_pdnmr._formulation.subproblem import Subproblem


@pytest.mark.parametrize(
    ("H", "g", "low", "high", "corner"),
    [
        ([[4, -5], [-5, 1]], [4, 3], [-1, -2], [3, 2], [-1, -2]),
        ([[-5, 3], [3, -1]], [-5, 2], [-2, -1], [1, 1], [1, -1]),
        ([[5, 5], [5, 1]], [3, -4], [-1, -2], [3, 3], [-1, 3]),
    ],
)
def test_of_passes_that_cycle_between_working_sets_the_best_is_kept(H, g, low, high, corner):
    """Each saddle has its least value in that corner of the box, and the last pass misses it."""
    H, g, low, high = (np.array(values, dtype=float) for values in (H, g, low, high))
    box, equal = np.full(2, 4.0), np.zeros(2, dtype=bool)
    programme = Subproblem(g, np.zeros((0, 2)), low, high, box, equal, cutoff=1e-11)
    assert_allclose(programme.solve(H, np.zeros(2), radius=4.0).p, corner)


def test_a_long_programme_reads_the_clock():
    n = 500  # each unknown ends on a bound, and takes a pivot to get there
    limits = np.zeros((0, n)), -np.ones(n), np.ones(n), np.full(n, 4.0), np.zeros(n, dtype=bool)
    timely, late = (Subproblem(np.full(n, 2.0), *limits, 1e-11, end) for end in (np.inf, 0.0))
    assert_allclose(timely.solve(np.eye(n), np.zeros(n), radius=4.0).p, -1)
    with pytest.raises(OutOfTime):
        late.solve(np.eye(n), np.zeros(n), radius=4.0)
