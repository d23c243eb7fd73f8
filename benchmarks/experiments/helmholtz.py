"""The paper's Helmholtz network."""

from argparse import Namespace

from .poisson import compare


def run(settings: Namespace) -> None:
    compare(settings, "helmholtz", [1000, 10], 300)
