"""Sphinx settings."""

import scipy_pdnmr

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
