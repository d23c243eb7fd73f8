"""Runs one benchmark, or all of them."""

import argparse
import importlib
from pathlib import Path

from .problems.learning import FASHION

EXPERIMENTS = {
    "heating": "an optimal-control problem with 20,000 unknowns; needs no extra",
    "least-squares": "the paper's sigmoid least squares with 21 and 201 constraints",
    "poisson": "the paper's Poisson network",
    "helmholtz": "the paper's Helmholtz network",
    "ablation": "the paper's Hessian regularisation",
    "cutest": "performance profiles on CUTEst beside Ipopt, SLSQP and trust-constr",
    "scale": "time and peak memory at 10^4, 10^5 and 10^6 unknowns; needs no extra",
    "projectors": "each projector on each kind of Jacobian; needs no extra",
    "bounded": "100,000 bounded unknowns, beside Ipopt",
    "warm": "warm restarts after a 1%% change of the data; needs no extra",
    "small": "HS71 beside SLSQP and trust-constr; needs no extra",
    "cluster": "Fashion-MNIST on Dask workers",
    "gpu": "CuPy beside NumPy; skipped without a GPU",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    common.add_argument("--seconds", type=float, help="limit for each run of a race")
    common.add_argument("--mnist", type=Path, help="folder with MNIST's IDX files")
    common.add_argument("--fashion", type=Path, default=FASHION, help="the same for Fashion-MNIST")
    common.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    commands = parser.add_subparsers(dest="experiment", required=True)
    for name, text in (EXPERIMENTS | {"all": "every one of these"}).items():
        commands.add_parser(name, help=text, parents=[common])
    settings = parser.parse_args()
    settings.out.mkdir(parents=True, exist_ok=True)
    for name in EXPERIMENTS if settings.experiment == "all" else [settings.experiment]:
        print(f"== {name}", flush=True)
        importlib.import_module(f".experiments.{name.replace('-', '_')}", __package__).run(settings)


if __name__ == "__main__":
    main()
