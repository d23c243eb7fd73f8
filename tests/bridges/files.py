"""Writes .nl files for the tests."""

import struct

import pytest


def nl_text(goal, n=2, start=(), bounds=None, before="", maximize=False):
    """A model with no rows. `goal` lists the lines of its objective, apart by spaces."""
    head = f"g3 1 1 0\n{n} 0 1 0 0\n0 1\n0 0\n0 {n} 0\n0 0 0 1\n0 0 0 0 0\n0 {n}\n0 0\n0 0 0 0 0\n"
    lines = [f"O0 {int(maximize)}", *goal.split(), f"x{len(start)}"]
    lines += [f"{j} {value}" for j, value in enumerate(start)]
    lines += ["b", *(bounds or ["3"] * n), f"G0 {n}", *(f"{j} 0" for j in range(n))]
    return head + before + "\n".join(lines) + "\n"


def as_binary(text, order="<"):
    """The same model in the binary form."""
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    head, layout = lines[:10], ""
    head[0], head[5] = "b" + head[0][1:], f"0 0 {'<>'.index(order) + 1} 1"
    data = ("\n".join(head) + "\n").encode()
    for line in lines[10:]:
        letter = line[0] if line[0].isalpha() or layout == "limits" else ""
        words = line[len(letter) :].split()
        if letter.isalpha():
            layout = "limits" if letter in "rb" else "id" if letter in "xdJGVS" else "i"
        if letter == "S":
            numbers = struct.pack(order + "iii", int(words[0]), int(words[1]), len(words[2]))
            data, layout = (
                data + b"S" + numbers + words[2].encode(),
                "id" if int(words[0]) & 4 else "ii",
            )
            continue
        kinds = (
            ("d" if letter == "n" or letter.isdigit() else "i") * len(words) if letter else layout
        )
        numbers = [float(w) if k == "d" else int(w) for k, w in zip(kinds, words, strict=True)]
        data += letter.encode() + struct.pack(order + kinds, *numbers)
    return data


def garden(fence=40):
    """The largest rectangle: sides of fence / 4, and a dual of fence / 8."""
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.side = pyo.Var(["a", "b"], bounds=(1, None), initialize=1.5)
    model.area = pyo.Expression(expr=model.side["a"] * model.side["b"])
    model.goal = pyo.Objective(expr=model.area, sense=pyo.maximize)
    model.fence = pyo.Constraint(expr=2 * sum(model.side.values()) <= fence)
    model.large = pyo.Constraint(expr=pyo.log(model.area) >= -1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return model


def written(model, path):
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path
