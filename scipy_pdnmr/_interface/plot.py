"""Draws the history of a run."""

from collections.abc import Mapping
from typing import Any

from .._errors import import_extra

_PANELS = {"fun": "objective", "constr_violation": "violation", "optimality": "stationarity"}
_FIGURE_INCHES = 11, 3.2  # three panels side by side, each about square


def plot_history(
    result: Mapping[str, Any], *, against: str = "time", axes: Any = None, label: str | None = None
) -> Any:
    """Draw the objective, the violation and the stationarity of a run. Needs the ``plot`` extra.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        From a run with ``options={"history": True}``.
    against : {"time", "nit"}
        What the horizontal axis shows.
    axes : sequence of three matplotlib axes, optional
        Where to draw. Pass ``figure.axes`` from an earlier call to compare runs.
    label : str, optional
        The run's name in the legend.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if "history" not in result:
        raise ValueError("result has no history; run with options={'history': True}")
    if against not in ("time", "nit"):
        raise ValueError(f"against must be 'time' or 'nit'; got {against!r}")
    if axes is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "plot_history")
        axes = pyplot.subplots(1, 3, figsize=_FIGURE_INCHES, layout="constrained")[1]
    if len(axes) != len(_PANELS):
        raise ValueError(f"axes must hold three axes; got {len(axes)}")
    records = result["history"]
    for panel, (key, title) in zip(axes, _PANELS.items(), strict=True):
        panel.plot([r[against] for r in records], [r[key] for r in records], label=label)
        drawn = [value for line in panel.lines for value in line.get_ydata()]
        logarithmic = min(drawn, default=0) >= 0 and max(drawn, default=0) > 0
        panel.set_yscale("log" if logarithmic else "linear")
        panel.set(title=title, xlabel="seconds" if against == "time" else "iterations")
    if label is not None:
        axes[0].legend(fontsize="small")
    return axes[0].figure
