"""The paper's Helmholtz network."""

from argparse import Namespace

from ..report import Table
from .poisson import compare


def run(settings: Namespace) -> list[Table]:
    return compare(settings, "helmholtz", [1000, 10], 300)
