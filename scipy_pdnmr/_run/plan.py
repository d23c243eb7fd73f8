"""Weighs what each ingredient of a run would cost, and chooses. It counts, and never times.

Dense algebra saves calls of the user's functions. It is used while an iteration's share goes
unnoticed, or is small beside the calls. The unit is one operation in a product of matrices.
"""

from typing import NamedTuple

from .._model.model import BlackBox, Evaluation
from .._model.shape import Shape, find_shape
from .strategies import ACTIVE_SET, AS_PRINTED, DENSE, PROJECTED, SPARSE, Strategy

_UNNOTICED = 1e8  # in an iteration: about what Python itself takes
_CALL = 1e6  # of a cheap function, with its overhead
_PROGRAMME = 30  # times n cubed, for the quadratic programme and the bases of its working set
_TABLE = 600  # for each entry of a dense table that an iteration learns or surveys
_LINEAR_SHARE = 1 / 8  # of the interior method's iterations, which the active set needs on an LP
_MOST_ENTRIES = 2.5e6  # in dense tables beyond the user's own; with their copies, 300 MB
_SEARCH = 100  # calls that it takes to find the pattern of a sparse Jacobian
_MOST_DENSE_ENTRIES = 10  # for each unknown and row, in a dense J that counts as sparse
_PAIRED = 40  # unknowns, up to which a whole Hessian from values alone is worth its calls
_DEAR_ROWS = 30  # dense ones, beyond which a factor is preferred to projections
_FEW_ROWS = 15  # so few are seldom sparse
_FEW = 30  # calls that any run can spare


class Budget(NamedTuple):
    """What a problem of n unknowns can afford."""

    n: int
    calls: int = 0  # that differences take for one gradient
    zeros: int = 0  # that a dense copy of J would add

    def _affords(self, operations: float) -> bool:
        return operations <= _UNNOTICED + self.calls * _CALL

    @property
    def programmes(self) -> bool:
        """A dense quadratic programme in each iteration, and any other dense decomposition."""
        return self._affords(_PROGRAMME * (self.n**3 + self.zeros))

    @property
    def tables(self) -> bool:
        """A dense model of the Hessian, where differences of gradients would serve too."""
        return self._affords(_TABLE * (self.n**2 + self.zeros))

    @property
    def fits(self) -> bool:
        """Such a model at all."""
        return self.n**2 + self.zeros <= _MOST_ENTRIES

    @property
    def slopes(self) -> bool:
        """A dense table of the first derivatives."""
        return self.n + self.zeros <= _MOST_ENTRIES

    def models(self, rows: int) -> bool:
        """A whole model of the Hessian for each of so many rows."""
        return rows * self.n**2 <= _MOST_ENTRIES

    @property
    def is_few(self) -> bool:
        """Whether a call, or an iteration, for each unknown is little."""
        return self.n <= _FEW

    @property
    def pairs(self) -> bool:
        """A call for each pair of unknowns, again and again."""
        return self.n <= _PAIRED

    @property
    def probes(self) -> int:
        """The unknowns that can have one of their own, to find their size."""
        return _FEW + self.calls

    def searches(self, rows: int) -> bool:
        """For the pattern of a Jacobian that comes from differences."""
        return self.n > _SEARCH and rows > _FEW_ROWS


class Plan(NamedTuple):
    strategies: list[Strategy]  # each takes over where the one before can go no further
    is_small: bool  # dense algebra, and exact inner solves, cost less than the calls that they save
    surveys: bool = False  # the sizes come from probes
    shape: Shape | None = None  # if it was worth the calls


def plan(model: BlackBox, start: Evaluation, as_printed: bool, may_factorise: bool) -> Plan:
    J, (m, n) = start.J, start.J.shape
    explicit = model.space.on_host and J.is_explicit
    filled = J.count_entries() if explicit else m * n
    budget = Budget(n, n * model.needs_differences, m * n - filled if J.is_sparse else 0)
    small = budget.programmes
    if as_printed:
        return Plan([AS_PRINTED], small)
    if not (may_factorise and explicit):
        return Plan([PROJECTED], small, small and explicit)

    is_array = m > 0 and not J.is_sparse
    if small and not (model.lacks_hessians or is_array):
        H = start.hessian(0 * start.c)
        if H.cheap and H.entries() is not None:
            return Plan([SPARSE, PROJECTED], small, small)
    is_thin = J.is_sparse or filled <= _MOST_DENSE_ENTRIES * (n + m)
    # The objective's slopes alone give poor sizes. Rows, or a probe of each unknown, mend them.
    tabulates = budget.fits or (budget.slopes and (is_array or model.needs_differences))
    if not small and (tabulates or not is_thin) and model.takes_products(start):
        return Plan([SPARSE] * is_thin + [PROJECTED], False)  # the projected step's own ground
    if not (small or tabulates):
        return Plan([SPARSE, PROJECTED], False)
    return _with_dense_matrices(model, start, budget)


def _with_dense_matrices(model: BlackBox, start: Evaluation, budget: Budget) -> Plan:
    J, (m, n) = start.J, start.J.shape
    small, learns, is_array = budget.programmes, model.lacks_hessians, m > 0 and not J.is_sparse
    # Many dense rows make each factor dearer than the few programmes that solve a linear problem.
    tall = not small and _LINEAR_SHARE * _PROGRAMME * n**3 * m < J.count_entries() ** 2
    probes = (learns or tall) and not (budget.is_few or model.is_noisy)
    shape = find_shape(model, start) if probes else None
    # With no working set to choose, products serve a general objective better than any model.
    limited = model.bounds.any_finite or not model.rows.equal.all()
    small &= limited or model.needs_differences or not (shape and shape.is_general)

    # The projected step decomposes a matrix of the rows' order, and DENSE one of order n.
    many_rows = m * m * (m + n) > max(n**3, small * _UNNOTICED)
    vertex = tall and budget.fits and shape is not None and shape.straight.all()
    if (small or vertex) and model.touches_bounds:
        return Plan([ACTIVE_SET, *[DENSE] * many_rows, PROJECTED], small, True, shape)

    tables = budget._replace(zeros=budget.zeros - m * n * is_array).tables
    learnable = shape is not None and not shape.is_general
    dense = many_rows or (not small and (learnable if learns else tables or m > _DEAR_ROWS))
    # Recovery takes a gradient for each unknown in a curved row, and next to none for the rest.
    saves = shape is not None and shape.separable[0] and not shape.straight[1:].all()
    recovers = not (small or model.needs_differences or (learns and tables and saves))
    firsts = [SPARSE] * recovers + [DENSE] * dense if small or budget.fits else [SPARSE]
    surveys = not recovers or ((learns or dense) and not J.is_sparse)
    return Plan([*firsts, PROJECTED], small, surveys, shape)
