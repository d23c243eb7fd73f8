"""Sphinx settings, and the directive that lists the options from their definitions."""

import dataclasses
import itertools

from sphinx.util.docutils import SphinxDirective

import scipy_pdnmr
from scipy_pdnmr._interface.options import Options

project, release = "scipy_pdnmr", scipy_pdnmr.__version__
copyright = "2026, the scipy_pdnmr developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
html_theme = "pydata_sphinx_theme"
html_sidebars = {"**": []}
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_include_source = True
plot_html_show_source_link = plot_html_show_formats = False
plot_formats = ["png"]
doctest_global_setup = """
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy_pdnmr import pdnmr
"""


class OptionTable(SphinxDirective):
    def run(self):
        lines = []
        for group, options in itertools.groupby(
            dataclasses.fields(Options), lambda option: option.metadata["group"]
        ):
            lines += [group, "-" * len(group), "", ".. list-table::", "   :header-rows: 1"]
            lines += ["   :widths: 18 12 22 48", ""]
            rows = [("option", "default", "values", "meaning")] + [
                (
                    f"``{o.name}``",
                    f"``{o.default!r}``",
                    o.metadata["rule"][1],
                    o.metadata["meaning"],
                )
                for o in options
            ]
            lines += ["   * - " + "\n     - ".join(row) for row in rows] + [""]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def setup(app):
    app.add_directive("option-table", OptionTable)
