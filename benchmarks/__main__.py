"""Runs one benchmark, or all of them. Each ends with its tables, where a dash is a failed run."""

import argparse
import importlib
import os
from pathlib import Path
from typing import Any

from .report import render

EXPERIMENTS = {
    "heating": "an optimal-control problem with 20,000 unknowns; needs no extra",
    "large": "20 large sparse problems beside Ipopt: power networks, trajectories, meshes",
    "quadratic": "degenerate and badly scaled convex quadratic programmes beside Ipopt",
    "textbook": "small process, design and economic models in raw units beside Ipopt",
    "dense": "ten dense problems in raw units beside SLSQP",
    "bridges": "power networks through CasADi and the command; Pyomo's examples beside Ipopt",
    "cutest": "227 CUTEst problems beside Ipopt, SLSQP and trust-constr",
    "clients": "the calls that arch, python-control and PyPortfolioOpt make, beside SLSQP",
    "sizes": "calls against size on ten dense problems, which should show no cliff",
    "speed": "time to a stationary point beside the fastest peer, mostly without matrices",
    "least-squares": "the paper's sigmoid least squares with 21 and 201 constraints",
    "ablation": "the paper's Hessian regularisation",
    "poisson": "the paper's Poisson network",
    "helmholtz": "the paper's Helmholtz network",
    "restart": "the Helmholtz network on the paper's 512 points, then restarted on 1024",
    "scale": "time and peak memory at 10^4, 10^5 and 10^6 unknowns; needs no extra",
    "projectors": "each projector on each kind of Jacobian; needs no extra",
    "bounded": "100,000 bounded unknowns, beside Ipopt",
    "warm": "warm restarts after a 1%% change of the data; needs no extra",
    "sensitivity": "the derivative of a power network's dispatch, beside the time of its solve",
    "small": "HS71 beside SLSQP and trust-constr; needs no extra",
    "cluster": "Fashion-MNIST on Dask workers; needs the distributed extra",
    "gpu": "CuPy beside NumPy; skipped without a GPU",
}
FASHION = Path("/usr/share/datasets/fashion-mnist")  # where Debian's package puts it


def names(text: str) -> list[str]:
    return [name for name in text.split(",") if name]


def seeds(text: str) -> list[int]:
    return [int(seed) for seed in text.split(",")]


def sizes(text: str) -> list[int]:
    if min(found := seeds(text)) < 20:  # too few for some of the generators
        raise ValueError(text)
    return found


def positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise ValueError(text)
    return float(text)


# The commands that take each option, and how it is read.
OPTIONS: list[tuple[str, str, dict[str, Any]]] = [
    (
        "large quadratic textbook dense bridges cutest clients sizes speed",
        "--only",
        {"type": names, "help": "names, with commas between"},
    ),
    (
        "large quadratic textbook cutest speed",
        "--peers",
        {"type": names, "help": "of ipopt,slsqp,trust-constr,pounce,uno,uno-sqp; '' for none"},
    ),
    (
        "large cutest",
        "--derivatives",
        {"choices": ["exact", "products", "gradient", "none"], "default": "exact"},
    ),
    ("textbook", "--derivatives", {"choices": ["exact", "gradient"], "default": "exact"}),
    ("dense", "--derivatives", {"choices": ["gradient", "none"], "default": "gradient"}),
    ("quadratic dense", "--sizes", {"type": sizes, "help": "numbers of unknowns, from 20; 80,300"}),
    ("quadratic textbook dense", "--seed", {"type": seeds, "help": "a problem for each; 1,2,3"}),
    ("large", "--scale", {"type": positive, "help": "multiplies each size but a power network's"}),
    (
        "large",
        "--twist",
        {"choices": ["far", "twice", "rows", "units"], "help": "states each model in another way"},
    ),
    ("large", "--seed", {"type": int, "default": 1, "help": "for --twist"}),
    (
        "cutest",
        "--set",
        {"type": names, "default": "equality,general", "help": "of equality,general,small"},
    ),
    ("cutest", "--units", {"type": int, "help": "a seed, to state each problem in other units"}),
    ("cutest", "--shake", {"type": int, "help": "a seed, to perturb each start"}),
    ("cutest", "--jobs", {"type": int, "default": 1, "help": "problems to run at once"}),
    ("speed restart", "--seed", {"type": seeds, "help": "seeds to take medians over; 0,1,2"}),
]


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    common.add_argument("--seconds", type=positive, help="limit for each run")
    common.add_argument("--mnist", type=Path, help="folder with MNIST's IDX files")
    common.add_argument("--fashion", type=Path, default=FASHION, help="the same for Fashion-MNIST")
    common.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    commands = top.add_subparsers(dest="experiment", required=True)
    for name, text in (EXPERIMENTS | {"all": "every one of these"}).items():
        command = commands.add_parser(name, help=text, parents=[common])
        for takers, flag, reading in OPTIONS:
            if name in takers.split():
                command.add_argument(flag, **reading)
    return top


def run(name: str, settings: argparse.Namespace) -> None:
    print(f"== {name}", flush=True)
    try:
        module = importlib.import_module(f".experiments.{name.replace('-', '_')}", __package__)
        tables = module.run(settings)
    except ModuleNotFoundError as error:
        raise SystemExit(f'{error}. Try: pip install ".[bench,distributed]"') from error
    for table in tables:
        print(f"\n{render(table)}", flush=True)


def main() -> None:
    # Idle threads spin, which would count as CPU time. This must come before NumPy is imported.
    for library in ("OPENBLAS", "OMP", "RAYON"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    settings = parser().parse_args()
    if settings.quick:  # compiling would take longer than the runs
        os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    settings.out.mkdir(parents=True, exist_ok=True)
    for name in EXPERIMENTS if settings.experiment == "all" else [settings.experiment]:
        defaults = vars(parser().parse_args([name]))
        run(name, argparse.Namespace(**defaults | vars(settings)))


if __name__ == "__main__":
    main()
