"""A job that saves each iteration, and goes on from the last one when it is started again."""

import pickle
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize, rosen, rosen_der

from scipy_pdnmr import pdnmr

checkpoint = Path("run.pickle")


def save(intermediate_result):
    draft = checkpoint.with_suffix(".new")  # a crash while writing spares the last checkpoint
    draft.write_bytes(pickle.dumps(intermediate_result))
    draft.replace(checkpoint)


saved = pickle.loads(checkpoint.read_bytes()) if checkpoint.exists() else None
result = minimize(
    rosen,
    np.full(10, -1.0) if saved is None else saved.x,
    method=pdnmr,
    jac=rosen_der,
    constraints=NonlinearConstraint(lambda x: x @ x, 0, 5),
    callback=save,
    options={"warm_start": saved},
)
print(result.status.name, result.nit, result.fun)
if result.success:
    checkpoint.unlink(missing_ok=True)
