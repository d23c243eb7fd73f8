"""What the iteration needs to know of a problem: min f(x) subject to c(x) = 0."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from .._linalg.arrays import Array, Map, Space, lazy, norm
from .._linalg.entries import Entries
from .._linalg.matrices import Matrix
from .._linalg.projectors import Projector

if TYPE_CHECKING:
    from typing_extensions import Self

NEARLY_FEASIBLE = 1e-3  # a scaled violation, beyond which f and the multipliers say little


class Hessian(NamedTuple):
    """The Hessian of the Lagrangian f + lambda.c, as a product."""

    product: Map
    cheap: bool  # a product costs no more than a few vector operations
    preconditioner: Map | None = None
    entries: Callable[[], Entries | None] = lambda: None  # the lower triangle, if it is sparse
    matrix: Callable[[], Array] = lambda: None  # the whole of a model's own, for few unknowns
    is_small: bool = False  # that matrix is at hand already


class Promise(NamedTuple):
    """What Newton's step would do along the limits."""

    fall: float  # in f
    step: Array  # in x, up to signs


class Point(ABC):
    """A problem at one point. Each quantity is computed when it is first read."""

    space: Space
    x: Array
    f: float
    c: Array
    g: Array
    J: Matrix
    projector: Projector
    multipliers: Array  # least-squares
    f_noise: float  # how much rounding or noise can change f
    c_noise: float  # the same for |c|
    f_unit: float  # a change in f that is neither small nor large to the user
    allowed = True  # False where f must not be evaluated
    has_duals = False  # whether `followed_by` changes anything after a zero step
    feasible = False  # whether c is well within its tolerance
    inexactness = math.inf  # a tangent residual above this spoils the step, whatever |Pg| is
    negligible = 0.0  # a tangent residual below this is of no use

    @lazy
    def violation(self) -> float:
        return norm(self.c)

    @property
    def infeasibility(self) -> float:
        """The violation, in a norm that stays the same from one iterate to the next."""
        return self.violation

    def gain(self, p: Array) -> float:
        """By how much the step p cuts the violation in the linearised constraints."""
        return self.violation - norm(self.c + self.J.dot(p))

    @lazy
    def _pull(self) -> Array:
        return self.J.tdot(self.multipliers)

    def lagrangian_gradient(self) -> Array:
        return self.g + self._pull

    @abstractmethod
    def hessian(self, multipliers: Array) -> Hessian: ...

    @abstractmethod
    def moved(self, p: Array) -> "Self":
        """The trial point x + p."""

    @abstractmethod
    def is_smooth(self) -> bool:
        """Whether g and J are finite."""

    def longest(self, p: Array) -> float:
        """The largest multiple of p that `moved` may be given."""
        return math.inf

    @abstractmethod
    def followed_by(self, trial: "Self", p: Array) -> "Self":
        """The next iterate, once a search along p has accepted `trial`."""

    def retargeted(self) -> "Self":
        """This point, in the next problem of a sequence if it solves the present one."""
        return self
