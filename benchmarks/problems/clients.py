"""Ordinary uses of three libraries that call SciPy's SLSQP. Each job makes one such call."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

Jobs = Iterator[tuple[str, Callable[[], Any]]]


def arch_jobs() -> Jobs:
    """Volatility models of four bundled series, as returns in per cent."""
    from arch import arch_model
    from arch.data import frenchdata, nasdaq, sp500, wti

    def returns(prices: Any) -> Any:
        return 100 * prices.dropna().pct_change().dropna()

    series = {
        "sp500": returns(sp500.load()["Adj Close"])[-2500:],
        "nasdaq": returns(nasdaq.load()["Adj Close"])[:2000],
        "wti": returns(wti.load()["DCOILWTICO"])[-2000:],
        "market": frenchdata.load()["Mkt-RF"].to_numpy(),
    }
    models = {
        "garch": {},
        "garch22": {"p": 2, "q": 2},
        "gjr": {"o": 1},
        "tarch": {"o": 1, "power": 1.0},
        "egarch": {"vol": "EGARCH", "o": 1},
        "figarch": {"vol": "FIGARCH"},
        "aparch": {"vol": "APARCH", "o": 1},
    }
    errors = "normal", "t", "skewt"
    for i, (data, y) in enumerate(series.items()):
        for j, (name, keywords) in enumerate(models.items()):
            for dist in errors[(i + j) % 3], errors[(i + j + 1) % 3]:
                model = arch_model(y, dist=dist, **keywords)
                yield f"{data} {name} {dist}", partial(model.fit, disp="off")


def control_jobs() -> Jobs:
    """Predictive control of linear plants, a car's lane change, and a state estimator."""
    import control as ct
    import control.flatsys as flat
    import control.optimal as opt

    rng = np.random.default_rng(0)
    cart = ct.ss([[1, 0.5], [0, 1]], [[0.125], [0.5]], np.eye(2), 0, dt=1)
    for steps in 6, 12:
        limits = [
            opt.input_range_constraint(cart, [-1], [1]),
            opt.state_range_constraint(cart, [-6, -1.5], [6, 1.5]),
        ]
        cost = opt.quadratic_cost(cart, np.eye(2), 0.1)
        problem = opt.OptimalControlProblem(cart, np.arange(steps), cost, limits)
        for k in range(4):
            start = rng.uniform(-1, 1, 2) * [4, 1]
            yield f"cart {steps} {k}", partial(problem.compute_trajectory, start)

    for k in range(4):
        A = rng.standard_normal((3, 3))
        A /= max(abs(np.linalg.eigvals(A)))
        plant = ct.ss(A, rng.standard_normal((3, 2)), np.eye(3), 0, dt=1)
        yield (
            f"plant {k}",
            partial(
                opt.solve_optimal_trajectory,
                plant,
                np.arange(6),
                rng.standard_normal(3),
                opt.quadratic_cost(plant, np.eye(3), np.eye(2)),
                opt.input_range_constraint(plant, [-0.3, -0.3], [0.3, 0.3]),
                terminal_cost=opt.quadratic_cost(plant, 5 * np.eye(3), None),
            ),
        )

    base = 2.5  # between the axles

    def drive(t: float, x: np.ndarray, u: np.ndarray, params: Any) -> np.ndarray:
        return u[0] * np.array([np.cos(x[2]), np.sin(x[2]), np.tan(u[1]) / base])

    def to_flag(x: np.ndarray, u: np.ndarray, params: Any = None) -> list[np.ndarray]:
        ahead, left = (
            np.array([np.cos(x[2]), np.sin(x[2])]),
            np.array([-np.sin(x[2]), np.cos(x[2])]),
        )
        return list(np.column_stack((x[:2], u[0] * ahead, u[0] ** 2 * np.tan(u[1]) / base * left)))

    def from_flag(flag: list[np.ndarray], params: Any = None) -> tuple[np.ndarray, np.ndarray]:
        (x, dx, ddx), (y, dy, ddy) = flag[0][:3], flag[1][:3]
        speed = np.hypot(dx, dy)
        steer = np.arctan2(base * (dx * ddy - dy * ddx), speed**3)
        return np.array([x, y, np.arctan2(dy, dx)]), np.array([speed, steer])

    car = flat.flatsys(to_flag, from_flag, drive, inputs=2, outputs=3, states=3)
    for speed, shift in (8, 3), (12, 4), (15, -3.5):
        times, cruise = np.linspace(0, 6, 8), np.array([speed, 0.0])
        start, goal = np.zeros(3), np.array([6.0 * speed, shift, 0])
        effort = opt.quadratic_cost(car, np.diag([0, 0.1, 0]), np.diag([1, 10]), x0=goal, u0=cruise)
        limits = [opt.input_range_constraint(car, [speed - 2, -0.08], [speed + 2, 0.08])]
        solve = partial(opt.solve_optimal_trajectory, car, times, start, effort, limits)
        miss = opt.quadratic_cost(car, np.diag([1, 10, 100]), None, x0=goal)
        guess = np.linspace(start, goal, times.size).T, np.outer(cruise, np.ones(times.size))
        yield f"lane {speed} cost", partial(solve, terminal_cost=miss, initial_guess=guess)
        arrive = [opt.state_range_constraint(car, goal, goal)]
        yield (
            f"lane {speed} exact",
            partial(solve, terminal_constraints=arrive, initial_guess=guess),
        )
        for basis in flat.PolyFamily(8, 6), flat.BezierFamily(8, 6):
            yield (
                f"flat {speed} {type(basis).__name__}",
                partial(
                    flat.point_to_point,
                    car,
                    times,
                    start,
                    cruise,
                    goal,
                    cruise,
                    cost=effort,
                    constraints=limits,
                    basis=basis,
                ),
            )

    pushed = ct.ss(cart.A, np.hstack((cart.B, cart.B)), [[1, 0]], 0, dt=1)
    for k in range(2):
        times, u = np.arange(8), rng.standard_normal((1, 8))
        gusts = rng.uniform(-0.2, 0.2, (1, 8))
        y = ct.forced_response(pushed, times, np.vstack((u, gusts))).outputs.reshape(1, -1)
        estimator = opt.OptimalEstimationProblem(
            pushed,
            times,
            opt.gaussian_likelihood_cost(pushed, [[0.04]], [[0.01]]),
            opt.disturbance_range_constraint(pushed, [-0.1], [0.1]),
            control_indices=1,
        )
        yield f"estimate {k}", partial(estimator.compute_estimate, y + rng.normal(0, 0.1, 8), u)


def pyportfolioopt_jobs() -> Jobs:
    """Portfolios of assets whose yearly moments come from a seeded three-factor market."""
    from pypfopt import EfficientFrontier
    from pypfopt import objective_functions as objectives

    def unequal_risk(w: np.ndarray, cov: np.ndarray) -> float:
        shares = w * (cov @ w) / (w @ cov @ w)
        return np.sum((shares - 1 / w.size) ** 2)

    def concentration(w: np.ndarray, cov: np.ndarray) -> float:
        return -w @ np.sqrt(np.diag(cov)) / np.sqrt(w @ cov @ w)

    def solve(mean: Any, cov: Any, limits: Any, *args: Any, **keywords: Any) -> None:
        EfficientFrontier(mean, cov, weight_bounds=limits).nonconvex_objective(*args, **keywords)

    for seed, n in enumerate((5, 10, 20, 30, 50)):
        rng = np.random.default_rng(seed)
        loadings = rng.normal([[1], [0], [0]], 0.4, (3, n))
        days = rng.normal(3e-4, 0.008, (750, 3)) @ loadings
        days += rng.normal(2e-4, rng.uniform(0.005, 0.02, n), (750, n))
        mean, cov = 252 * days.mean(axis=0), 252 * np.cov(days.T)
        sector = np.arange(n) % 3 == 0
        mandate = [
            {"type": "ineq", "fun": lambda w, sector=sector: 0.3 - w[sector].sum()},
            {"type": "ineq", "fun": lambda w, mean=mean: (w - 1 / w.size) @ mean},
        ]
        goals = {
            "sharpe": (objectives.sharpe_ratio, (mean, cov)),
            "variance": (objectives.portfolio_variance, (cov,)),
            "utility": (objectives.quadratic_utility, (mean, cov, 4)),
            "parity": (unequal_risk, (cov,)),
            "diversified": (concentration, (cov,)),
        }
        for name, goal in goals.items():
            yield f"{n} {name} long", partial(solve, mean, cov, (0, 1), *goal)
            yield f"{n} {name} short", partial(solve, mean, cov, (-1, 1), *goal)
            capped = partial(solve, mean, cov, (0, 3 / n), *goal, constraints=mandate)
            yield f"{n} {name} mandate", capped


CLIENTS = {"arch": arch_jobs, "control": control_jobs, "pypfopt": pyportfolioopt_jobs}
