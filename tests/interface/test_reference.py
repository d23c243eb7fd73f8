"""Every option can be looked up without building the manual."""

import pydoc
import runpy
from dataclasses import fields
from pathlib import Path

from scipy_pdnmr import pdnmr
from scipy_pdnmr._interface.options import Options

DOCS = Path(__file__).parents[2] / "docs"


def test_help_lists_every_option():
    shown = pydoc.render_doc(pdnmr, renderer=pydoc.plaintext)
    words = " ".join(word for word in shown.split() if word != "|")
    for option in fields(Options):
        entry = f"``{option.name}``, default ``{option.default!r}`` {option.metadata['meaning']}"
        assert entry in words


def test_the_page_of_options_is_current():
    page = runpy.run_path(str(DOCS / "write_options.py"))["PAGE"]
    stored = (DOCS / "options.rst").read_text(encoding="utf-8")
    assert stored == page, "run: python docs/write_options.py"
