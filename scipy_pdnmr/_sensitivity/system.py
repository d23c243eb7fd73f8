"""Solves with K = [[H, J'], [J, 0]] and checks each answer, or refuses a singular H."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._linalg.arrays import Map, largest, lazy, norm
from .._linalg.cr import Exit, Stop, conjugate_residual
from .._linalg.entries import Entries
from .._linalg.kkt import libraries
from .._linalg.kkt.assembly import Assembly
from .._linalg.kkt.fill import NoFactor, choose
from .._linalg.kkt.gcr import gcr
from .._linalg.kkt.ldl import Multifrontal
from .._linalg.matrices import Matrix
from .._linalg.projectors import Projector, ProjectorFactory

SINGULAR = (
    "The Hessian of the Lagrangian is singular or not positive on the active limits, as far as its "
    "accuracy can tell, so the solution has no derivative that can be trusted. Look for unknowns "
    "that the problem does not determine, give exact derivatives, or tighten the tolerances."
)
CONFLICT = (
    "The active limits are dependent and theta moves them apart, so the solution has no "
    "derivative. Remove the redundant limit."
)
# Without the diagonal of a barrier, a factor that does not pivot needs a larger shift than a run's.
_SHIFT, _PIVOTED_SHIFT = 1e-6, 1e-12
_LEAST_GOAL = 1e-10  # the relative residual to aim at, if the entries are that accurate
_SLACK, _WORST = 1e4, 1e-3  # times the goal, and at most, for a residual that is accepted
_REFINEMENTS = 25
_PASSES = 4  # of Ruiz's equilibration; each halves the logarithm of the imbalance
_MOST_GROWTH = 1e13  # a solution this many times its right-hand side is made by rounding
_PRODUCTS_EACH, _MOST_PRODUCTS = 10, 50_000  # for CR: for each unknown, and in all
_INNER = 1e-6  # the relative residual of one run of CR; refinement does the rest
_UNRECOVERED = 1e-3  # the part of a multiplier of order 1 that marks its row as dependent


class System:
    """`G` is the lower triangle of H, if it is known. `error` is the relative one of H and J."""

    def __init__(
        self, H: Map, J: Matrix, G: Entries | None, sizes: np.ndarray, error: float
    ) -> None:
        self._H, self._J, (self.m, self.n), self._error = H, J, J.shape, error
        self._goal = max(error, _LEAST_GOAL)
        self.tolerance = min(_SLACK * self._goal, _WORST)
        rng = np.random.default_rng(0)
        # Only a right-hand side with a part in every direction is sure to meet a flat one.
        b = np.append(rng.standard_normal(self.n), np.zeros(self.m))
        for inverse in self._inverses(G, sizes):
            self._inverse = inverse
            u, residual = self._refined(b)
            if residual <= self.tolerance and largest(u[: self.n]) <= _MOST_GROWTH:
                break
        else:
            raise ValueError(SINGULAR)
        self.probe = (self.scale * u)[: self.n]  # it leans toward the flattest directions
        # Multipliers that cannot be recovered from their own force belong to dependent rows.
        y = rng.uniform(1, 2, self.m) * rng.choice([-1, 1], self.m)
        lost = y - self._refined(np.append(self.J.tdot(y), np.zeros(self.m)))[0][self.n :]
        self.idle = self.scale[self.n :] * np.where(abs(lost) > _UNRECOVERED, lost, 0.0)

    def solve(self, top: np.ndarray, bottom: np.ndarray, strict: bool = True) -> list[np.ndarray]:
        """Both parts of K^-1 (top, bottom). Unless `strict`, dependent rows may disagree."""
        b, n = self.scale * np.append(top, bottom), self.n
        if self.idle.any():
            reached = self.J.dot(self._projector.solve(b[n:])) if n else 0 * b
            if strict and norm(reached - b[n:]) > self.tolerance * norm(b):
                raise ValueError(CONFLICT)
            b[n:] = reached
        u, residual = self._refined(b)
        if not residual <= (self.tolerance if strict else np.inf):
            raise ValueError(SINGULAR)
        return np.split(self.scale * u, [n])

    def _refined(self, b: np.ndarray) -> tuple[np.ndarray, float]:
        if not (size := norm(b)):
            return b, 0.0
        weights = np.full(b.size, 1 / size)
        u, error, count = gcr(
            self._product, self._inverse, b, self._inverse(b), weights, self._goal, _REFINEMENTS
        )
        # The residual of a recurrence can fall while the true one does not.
        return u, norm(self._product(u) - b) / size if count > 1 else error

    def _curve(self, d: np.ndarray) -> np.ndarray:
        return self.scale[: self.n] * self._H(self.scale[: self.n] * d)

    def _product(self, u: np.ndarray) -> np.ndarray:
        d, y = u[: self.n], u[self.n :]
        return np.concatenate((self._curve(d) + self.J.tdot(y), self.J.dot(d)))

    def _rescale(self, scale: np.ndarray) -> None:
        self.scale, self.J = scale, self._J.scaled(scale[self.n :], scale[: self.n])

    def _inverses(self, G: Entries | None, sizes: np.ndarray) -> Iterator[Map]:
        """Approximate inverses, the cheapest first. Each sets the scale in which it works."""
        n = self.n
        if not n:
            self._rescale(self._with_rows(sizes))
            yield np.zeros_like
        if G is not None and (A := self._J.to_entries()) is not None:
            diagonal = abs(np.bincount(G.rows, G.values * (G.rows == G.columns), n))
            balanced = np.where(diagonal > 0, diagonal**-0.5, sizes)
            K = Entries.joined([G, A._replace(rows=A.rows + n)])
            with suppress(NoFactor):
                for start, pivots in ((sizes, False), (sizes, True), (balanced, True)):
                    self._rescale(_equilibrated(K, self._with_rows(self._levelled(start))))
                    if (inverse := _factor(_scaled(K, self.scale), n, self.m, pivots)) is not None:
                        yield inverse
        self._rescale(self._with_rows(self._levelled(sizes)))
        yield self._by_products

    def _levelled(self, sizes: np.ndarray) -> np.ndarray:
        """The sizes times the number that takes the objective's unit out of H."""
        p = np.random.default_rng(0).standard_normal(self.n)
        level = norm(sizes * self._H(sizes * p)) / norm(p)
        return sizes / level**0.5 if level > 0 else sizes

    def _with_rows(self, sizes: np.ndarray) -> np.ndarray:
        lengths = self._J.scaled(None, sizes).row_norms
        return np.append(sizes, 1 / np.where(lengths > 0, lengths, 1.0))

    @lazy
    def _projector(self) -> Projector:
        """It is first read once the scale is final."""
        return ProjectorFactory()(self.J, self._error)

    def _by_products(self, b: np.ndarray) -> np.ndarray:
        projector, top = self._projector, b[: self.n]
        d = projector.solve(b[self.n :])
        force = self._curve(d) - top
        g, goal = projector.project(force), self._goal * norm(force)
        if norm(g) > goal:
            limit = min(_PRODUCTS_EACH * self.n, _MOST_PRODUCTS)
            stop = Stop(limit, residual=max(goal, _INNER * norm(g)))
            found = conjugate_residual(self._curve, projector.project, g, stop)
            if found.exit is not Exit.SOL:
                raise ValueError(SINGULAR)
            d = d + projector.project(found.d)
        return np.append(d, projector.multipliers(self._curve(d) - top))


def _factor(K: Entries, n: int, m: int, pivots: bool) -> Map | None:
    """None unless the inertia is that of a minimum. Refinement takes the shift out again."""
    if pivots and not libraries.feral:
        return None
    matrix, shift = Assembly(n + m), _PIVOTED_SHIFT if pivots else _SHIFT
    matrix.fill(K)
    matrix.set_diagonal(matrix.diagonal + np.repeat([shift, -shift], [n, m]))
    ldl = Multifrontal(pivots=True) if pivots else choose(matrix.upper, n, wanted=False)
    return ldl.solve if ldl.factorise(matrix.upper) == m else None


def _scaled(K: Entries, scale: np.ndarray) -> Entries:
    return K._replace(values=K.values * scale[K.rows] * scale[K.columns])


def _equilibrated(K: Entries, scale: np.ndarray) -> np.ndarray:
    for _ in range(_PASSES):
        squares = _scaled(K, scale).values ** 2
        sums = sum(np.bincount(places, squares, scale.size) for places in (K.rows, K.columns))
        scale = scale / np.where(sums > 0, sums, 1.0) ** (1 / 4)
    return scale
