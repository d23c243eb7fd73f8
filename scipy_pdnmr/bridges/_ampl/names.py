"""The names of an .nl file's variables and rows, from the .col and .row files beside it."""

import warnings
from pathlib import Path

from .._keywords import Names
from .reader import NlModel


def read_names(model: NlModel) -> Names:
    """Without those files they are AMPL's own: _svar[1] is the first variable."""
    n, m = model.n, model.m
    unknowns = _read(model.path.with_suffix(".col"), (n,))
    rows = _read(model.path.with_suffix(".row"), (m, m + model.objectives))[:m]
    return Names(
        unknowns or [f"_svar[{j + 1}]" for j in range(n)],
        rows or [f"_scon[{i + 1}]" for i in range(m)],
    )


def _read(path: Path, counts: tuple[int, ...]) -> list[str]:
    if not path.is_file():
        return []
    text = path.read_text(encoding="utf-8-sig", errors="replace").rstrip("\n")
    names = text.split("\n") if text else []
    if len(names) not in counts:
        fault = f"{path} is left out, since it has {len(names)} names and not {counts[-1]}"
        warnings.warn(fault, stacklevel=1)
        return []
    # A terminal would act on control characters.
    return [name if name.isprintable() else repr(name)[1:-1] for name in names]
