"""Which trial points the filter accepts, on points whose values are simply given."""

from types import SimpleNamespace

import numpy as np
import pytest

from scipy_pdnmr._linalg.arrays import Space
from scipy_pdnmr._linalg.cr import Exit
from scipy_pdnmr._solver.filter import FilterRules
from scipy_pdnmr._solver.newton import Direction, NewtonPoint
from scipy_pdnmr._solver.rules import Parameters


def trial(f, violation):
    return SimpleNamespace(f=f, violation=violation, allowed=True, is_smooth=lambda: True)


class Scripted(NewtonPoint):
    """A step of length t leads to `path(t)`, a value and a violation. A correction has length 2."""

    f = violation = g = space = None
    f_noise = c_noise = 1e-14
    f_unit, has_duals = 1.0, True

    def __init__(self, f, violation, path, slope=-1.0, mu=0.1):
        self.f, self.violation, self.path, self.mu = f, violation, path, mu
        self.g, self.space = np.array([slope]), Space(np.zeros(1))

    def newton(self):
        return Direction(np.ones(1), np.zeros(0), 0.0), Exit.SOL, 1

    def longest(self, p):
        return np.inf

    def moved(self, p):
        return trial(*self.path(p[0]))

    def corrected(self, step, alpha, trial):
        return step._replace(p=np.full(1, 2.0))

    def stepped(self, trial, step, alpha):
        return trial


Scripted.__abstractmethods__ = frozenset()  # the search uses nothing else


def share(rules, *args, **keywords):
    step = rules.advance(Scripted(*args, **keywords))
    return step and step.alpha


@pytest.fixture
def rules():
    return FilterRules(Parameters())


@pytest.mark.parametrize("values", [(1e12, 0.9), (-1.0, 50.0)])
def test_a_gain_in_either_is_enough_whatever_the_other_costs(rules, values):
    assert share(rules, 0.0, 1.0, lambda t: values) == 1


def test_no_step_without_a_gain(rules):
    assert share(rules, 0.0, 1.0, lambda t: (t, 1 + t)) is None


def test_the_violation_is_capped(rules):
    assert share(rules, 0.0, 1.0, lambda t: (-t, 1 + 3e4 * t)) == 0.25


def test_near_feasibility_the_objective_must_fall(rules):
    assert share(rules, 0.0, 1e-6, lambda t: (3 * t**2 - t, 0.0)) == 0.25


@pytest.mark.parametrize(("mu", "expected"), [(0.1, 0.5), (0.01, 1)])
def test_no_return_to_an_earlier_point_while_mu_stays(rules, mu, expected):
    assert share(rules, 0.0, 1.0, lambda t: (1.0, 0.5)) == 1
    path = {0.5: (0.5, 0.75), 1: (0.0, 1.0), 2: (0.0, 1.0)}
    assert share(rules, 1.0, 0.5, path.get, mu=mu) == expected


def test_a_correction_saves_a_full_step_along_a_curved_row(rules):
    path = {1: (0.1, 0.1), 2: (-0.5, 1e-3)}
    assert rules.advance(Scripted(0.0, 0.0, path.get)).point.f == -0.5


@pytest.mark.parametrize("values", [(np.nan, 0.0), (-np.inf, 0.0), (-1.0, np.nan)])
def test_values_that_are_not_finite_are_refused(rules, values):
    assert share(rules, 0.0, 1.0, lambda t: values if t > 0.6 else (-t, 1 - t)) == 0.5
