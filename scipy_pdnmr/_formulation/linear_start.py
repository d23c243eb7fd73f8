"""Mehrotra's (1992) start for linear rows: onto the rows, and then well inside the limits.

Steps stay long while the gaps are large beside the rows' miss, and z beside the gradient's.
"""

import numpy as np

from .._linalg.arrays import Map, highest, join, largest
from .._model.lengths import PUSH
from .barrier import BarrierIterate

_MARGIN = 1.5  # times the worst miss


def mehrotra_start(point: BarrierIterate, solve: Map) -> BarrierIterate:
    """`solve` inverts [[I, J'], [J, 0]]. `point` stays if the new one is undefined."""
    form, size = point.form, point.x.size
    sides, model, n = form.sides, form.model, form.n
    u = point.x + solve(join(0 * point.x, -point.c))[:size]
    gaps = sides.gaps(u)
    margin = max(_MARGIN * highest(-gaps), PUSH)
    wanted, reach = np.minimum(margin, sides.widths / 4), max(largest(u), margin, 1.0)
    u = u + sides.scatter(sides.sign * np.maximum(wanted - gaps, 0.0))
    there = model.at(model.bounds.nearest(u[:n]))
    if not (there.is_defined() and there.is_smooth()):
        return point
    forces = solve(join(there.g, 0 * point.s, 0 * point.c))[:size]  # what no row can balance
    z = max(_MARGIN * largest(sides.gather(forces)), form.first_z(there))
    gaps = np.maximum(sides.gaps(u), wanted)
    return form.iterate(there, u[n:], gaps, z * np.minimum(reach / gaps, 1.0))
