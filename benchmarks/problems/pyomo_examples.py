"""Nonlinear models that ship with Pyomo, each set up as its own example does it."""

import json
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import pyomo.environ as pyo


def _example(name: str) -> Any:
    package, module = name.split(":")
    return import_module(f"pyomo.contrib.{package}.examples.{module}")


def _simulated(name: str, *mesh: int) -> Any:
    example = _example(f"sensitivity_toolbox:{name}")
    example.initialize_model(model := example.create_model(), *mesh)
    return model


def _oscillator() -> Any:
    model = _example("pynumero:nlp_interface_2").create_problem(0.0, 10.0)
    mesh = pyo.TransformationFactory("dae.collocation")
    mesh.apply_to(model, nfe=100, ncp=3, scheme="LAGRANGE-RADAU")
    mesh.reduce_collocation_points(model, var=model.u, ncp=1, contset=model.t)
    return model


def _semibatch() -> Any:
    example = _example("parmest:semibatch.semibatch")
    data = json.loads(Path(example.__file__).with_name("exp2.out").read_text())
    return example.generate_model(data | {"experiment": 2})


EXAMPLES: dict[str, Callable[[], Any]] = {
    "HIV_Transmission": lambda: _simulated("HIV_Transmission", 10, 5, 1),
    "feedbackController": lambda: _simulated("feedbackController", 100),
    "parameter": lambda: _example("sensitivity_toolbox:parameter").create_model(),
    "rangeInequality": lambda: _example("sensitivity_toolbox:rangeInequality").create_model(),
    "rooney_biegler": lambda: _example(
        "sensitivity_toolbox:rooney_biegler"
    ).rooney_biegler_model_opt(),
    "feasibility": lambda: _example("pynumero:feasibility").create_basic_model(),
    "nlp_interface": lambda: _example("pynumero:nlp_interface").create_model(),
    "nlp_interface_2": _oscillator,
    "sensitivity": lambda: _example("pynumero:sensitivity").create_model(4.5, 1.0),
    "burgers": lambda: _example("pynumero:sqp").build_burgers_model(30, 60),
    "reactor_design": lambda: _example("pynumero:callback.reactor_design").model,
    "semibatch": _semibatch,
}
