"""pdnmr beside SLSQP on the calls that three libraries make, with only `method=` changed."""

import json
import warnings
from argparse import Namespace
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import asdict
from importlib.util import find_spec
from itertools import islice

from ..intercept import Answer, both_solvers
from ..problems.clients import CLIENTS
from ..referee import FEASIBLE
from ..report import Table, choose, mean_ratio

# "denied" is a point as good as SLSQP's that pdnmr reports as a failure.
VERDICTS = ("same", "better", "denied", "worse", "raised", "neither")


def verdict(ours: Answer, theirs: Answer) -> str:
    if ours.raised:
        return "raised"
    feasible = ours.violation <= FEASIBLE
    if not (theirs.success and theirs.violation <= FEASIBLE):
        return "better" if ours.success and feasible else "neither"
    margin = 1e-6 * abs(theirs.f) + 1e-9
    if not (feasible and ours.f <= theirs.f + margin):
        return "worse"
    if not ours.success:
        return "denied"
    return "better" if ours.f < theirs.f - margin else "same"


def compare(client: str, count: int | None, limit: float) -> dict[str, tuple[Answer, Answer]]:
    calls = {}
    for name, job in islice(CLIENTS[client](), count):
        with warnings.catch_warnings(), redirect_stdout(None), both_solvers(limit) as answers:
            warnings.simplefilter("ignore")
            job()
        (calls[name],) = answers
        ours, theirs = calls[name]
        print(
            f"  {client:8}{name:26}{verdict(ours, theirs):8} f {ours.f:.9g} / {theirs.f:.9g}, "
            f"{ours.evaluations} / {theirs.evaluations} evaluations",
            "" if ours.success else f"({ours.message[:60]})",
            flush=True,
        )
    return calls


def run(settings: Namespace) -> list[Table]:
    table = [["library", "calls", *VERDICTS, "evaluations over SLSQP's", "CPU time over SLSQP's"]]
    results = {}
    for client in choose(settings.only or list(CLIENTS), CLIENTS):
        if find_spec(client) is None:
            print(f"  {client} is skipped: it is not installed")
            continue
        results[client] = compare(client, 1 if settings.quick else None, settings.seconds or 60)
        calls = list(results[client].values())
        counts = Counter(verdict(*call) for call in calls)
        ran = [(ours, theirs) for ours, theirs in calls if theirs.success and not ours.raised]
        evaluations = mean_ratio((a.evaluations, b.evaluations) for a, b in ran)
        seconds = mean_ratio((a.seconds, b.seconds) for a, b in ran)
        table.append([client, len(calls), *(counts[v] for v in VERDICTS), evaluations, seconds])
    (settings.out / "clients.json").write_text(json.dumps(results, default=asdict))
    return [table] if results else []
