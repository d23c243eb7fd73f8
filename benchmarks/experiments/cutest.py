"""Sets of CUTEst problems, in evaluations of the objective. Each solver's own test stops it."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np

from .. import pictures
from ..attempt import Attempt, attempt
from ..measure import workers
from ..problems.cutest import BEST, load, members
from ..problems.variants import restated, shaken
from ..referee import DENSE
from ..report import Table, choose
from ..score import Results, save, score
from ..solvers import peers

WITH_DIFFERENCES = ["SLSQP", "trust-constr"]
WITH_GRADIENTS = ["Ipopt", *WITH_DIFFERENCES, "POUNCE", "Uno", "Uno-SQP"]


def contest(name: str, solvers: list[str], settings: Namespace) -> dict[str, Attempt]:
    problem = replace(load(name), given=settings.derivatives)
    problem = shaken(problem, settings.shake) if settings.shake else problem
    # An answer is judged in the problem's own units.
    posed, back = restated(problem, settings.units) if settings.units else (problem, np.asarray)
    runs = {}
    for solver in solvers:
        runs[solver] = attempt(
            solver, posed, lambda u, v: DENSE.measure(problem, back(u), v), settings.seconds or 30
        )
        runs[solver].grade(DENSE, problem.best)
    return runs


def run(settings: Namespace) -> list[Table]:
    usual = WITH_DIFFERENCES if settings.derivatives == "none" else WITH_GRADIENTS
    solvers = ["pdnmr", *peers(settings.peers, usual)]
    if settings.derivatives == "none" and (helped := set(solvers[1:]) - set(usual)):
        print(f"  {', '.join(sorted(helped))}: with exact gradients all the same.")
    sets = {name: members(name) for name in choose(settings.set, ["equality", "general", "small"])}
    if settings.only or settings.quick:
        sets = {"chosen": choose(settings.only or ["HS6", "HS71"], BEST)}
    variant = "".join(f"-{k}{seed}" for k in ("units", "shake") if (seed := getattr(settings, k)))

    tables = []
    for title, names in sets.items():
        results: Results = {}
        with workers(settings.jobs) as pool:
            outcomes = pool.map(partial(contest, solvers=solvers, settings=settings), names)
            for name, runs in zip(names, outcomes, strict=True):
                results[name], failed = runs, [s for s in solvers[1:] if not runs[s].solved]
                news = runs["pdnmr"].verdict() + f"; not by {', '.join(failed)}" * bool(failed)
                print(f"[{len(results)}/{len(names)}] {name:10}{news}", flush=True)
        stem = f"cutest-{title}-{settings.derivatives}{variant}"
        save(results, settings.out / f"{stem}.json")
        pictures.profile(results, settings.out / f"{stem}.png")
        tables.append(score(results, "evaluations"))
        tables[-1][0][0] = f"{title} problems"
    return tables
