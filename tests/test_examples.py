"""The network examples at a small size. The manual's build runs the others."""

import runpy
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_poisson(library, monkeypatch, capsys):
    pytest.importorskip(library)
    script = Path(__file__).parents[1] / "examples" / f"poisson_{library}.py"
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    runpy.run_path(str(script))
    assert float(capsys.readouterr().out.split()[-1]) < 0.05
    assert sum(map(bool, script.read_text().splitlines())) <= 30
