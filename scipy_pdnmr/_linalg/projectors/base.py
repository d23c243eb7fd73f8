"""What every projector offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ..arrays import Array, at_least, highest, norm
from ..basis import Basis
from ..margins import DOUBLE_EPS, TIGHT
from ..matrices import Matrix

# The search for the damping that gives a step a certain length.
_FIRST_DAMPING = 1e-2  # of a damping that is enough for any J
_DAMPING_TRIES = 8  # each is a whole solve
_SHORTEST, _LONGEST = 0.6, 1.3  # of the radius: close enough, as the radius is a guess


class Projector(ABC):
    """Least-squares operations with one Jacobian J, of any rank and shape.

    `accuracy` is the relative error that the caller can bear; a direct method ignores it.
    """

    name: str
    is_dense = False  # any solve, damped too, is cheap and as accurate as it can be
    is_indirect = False  # it serves Algorithm 4: an inexact normal step, and a basis that grows
    basis: Basis | None = None  # of the rows of J found so far, while `project` goes by it
    complete = False  # that basis spans all the rows

    def __init__(self, J: Matrix) -> None:
        self.J = J

    def project(self, u: Array, accuracy: float = TIGHT) -> Array:
        """The part of u in the null space of J."""
        return u - self.solve(self.J.dot(u), accuracy=accuracy)

    def inexact_normal(self, c: Array, tau_norm: float) -> Array:
        """A step toward Jv = -c. Only an indirect projector may leave tau_norm |c| of it."""
        return self.solve(-c)

    def grow(self, g: Array, enough: Callable[[Array], bool]) -> None:  # noqa: B027
        """Widen a partial basis, if there is one, until `enough` holds for the projection of g."""

    def complete_basis(self) -> None:
        """From now on project onto the null space itself, and not onto a larger space."""
        self.basis = None

    @abstractmethod
    def solve(self, b: Array, damping: float = 0.0, accuracy: float = TIGHT) -> Array:
        """The shortest v that minimises |Jv - b|^2 + damping |v|^2."""

    @abstractmethod
    def multipliers(self, g: Array, accuracy: float = TIGHT) -> Array:
        """A vector y that minimises |g + J'y|."""

    def solve_within(self, b: Array, radius: float, accuracy: float = TIGHT) -> tuple[Array, bool]:
        """`solve`, damped so that v is about `radius` long at most; and whether it was damped."""
        v = self.solve(b, accuracy=accuracy)
        if norm(v) <= radius and norm(self.J.dot(v) - b) < norm(b):
            return v, False
        high = norm(self.J.tdot(b)) / radius  # enough damping whatever J is
        if not high > 0:
            return 0 * v, True
        low, damping = DOUBLE_EPS * high, _FIRST_DAMPING * high
        for _ in range(_DAMPING_TRIES):
            v = self.solve(b, damping, accuracy)
            ratio = norm(v) / radius
            if _SHORTEST <= ratio <= _LONGEST:
                break
            # |v| falls no faster than 1 / damping, which bounds the damping that is needed.
            low, high = (damping * ratio, high) if ratio > 1 else (low, damping * ratio)
            damping = (low * high) ** 0.5
            if not damping > 0:
                break
        return v, True


class Identity(Projector):
    """The projector of a problem without constraints."""

    name, is_dense = "none", True

    def project(self, u: Array, accuracy: float = TIGHT) -> Array:
        return u

    def solve(self, b: Array, damping: float = 0.0, accuracy: float = TIGHT) -> Array:
        return self.J.space.zeros(self.J.shape[1])

    def multipliers(self, g: Array, accuracy: float = TIGHT) -> Array:
        return self.J.space.zeros(self.J.shape[0])


def row_lengths(J: Matrix) -> Array:
    """Divisors that give J rows of unit length, without blowing up a row that is only noise."""
    longest = highest(J.row_norms)
    return at_least(J.row_norms, J.space.eps * longest if longest > 0 else 1.0)
