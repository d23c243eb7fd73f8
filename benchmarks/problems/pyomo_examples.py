"""Nonlinear models that ship with Pyomo, each set up as its own example does it."""

from collections.abc import Callable
from importlib import import_module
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


EXAMPLES: dict[str, Callable[[], Any]] = {
    "HIV_Transmission": lambda: _simulated("HIV_Transmission", 10, 5, 1),
    "feedbackController": lambda: _simulated("feedbackController", 100),
    "parameter": lambda: _example("sensitivity_toolbox:parameter").create_model(),
    "parameter_kaug": lambda: _example("sensitivity_toolbox:parameter_kaug").create_model(),
    "feasibility": lambda: _example("pynumero:feasibility").create_basic_model(),
    "nlp_interface": lambda: _example("pynumero:nlp_interface").create_model(),
    "nlp_interface_2": _oscillator,
    "sensitivity": lambda: _example("pynumero:sensitivity").create_model(4.5, 1.0),
    "burgers": lambda: _example("pynumero:sqp").build_burgers_model(30, 60),
    "reactor_design": lambda: _example("pynumero:callback.reactor_design").model,
}
