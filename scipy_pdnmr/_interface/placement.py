"""Decides in which array library, device and float type a run takes place."""

from typing import Any

import array_api_compat as compat
import numpy as np

from .._errors import import_extra
from .._linalg.arrays import Array, Space, is_finite, namespace, to_host

_LEAST_BITS = 32  # of x0's float type: half precision is too coarse for any tolerance


def read_x0(x0: Any, keep_type: bool, backend: str | None) -> Array:
    """A finite 1-D copy of x0: in its own library and type, or else in NumPy's float64."""
    if not (keep_type and compat.is_array_api_obj(x0)) or backend == "numpy":
        x0 = to_host(x0)
    xp = namespace(x0)
    if isinstance(x0, np.ndarray | np.generic):
        x0 = np.asarray(x0)
        if x0.dtype.kind not in "fiubO":
            raise ValueError(f"x0 must hold real numbers; got {x0.dtype}")
        x0 = x0.astype(np.float32 if keep_type and x0.dtype == np.float32 else float)
    elif xp.isdtype(x0.dtype, "complex floating"):
        raise ValueError(f"x0 must hold real numbers; got {x0.dtype}")
    elif not xp.isdtype(x0.dtype, "real floating"):
        x0 = xp.astype(x0, xp.asarray(0.0).dtype)
    elif xp.finfo(x0.dtype).bits < _LEAST_BITS:
        raise ValueError(f"x0 must be float32 or float64; got {x0.dtype}")
    if x0.ndim > 1 or 0 in x0.shape:
        raise ValueError(f"x0 has shape {tuple(x0.shape)}; expected (n,) with n at least 1")
    x0 = xp.reshape(Space(x0).array(x0), (-1,))
    if not is_finite(x0):
        values = to_host(x0)
        i = int(np.argmin(np.isfinite(values)))
        raise ValueError(f"x0[{i}] is {values[i]}; x0 must be finite")
    return _on_gpu(x0) if backend == "cupy" else x0


def _on_gpu(x: Array) -> Array:
    """x as a CuPy array, or an error that says what is missing."""
    cupy = import_extra("cupy", "cupy", "backend='cupy'")
    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:  # CUDARuntimeError, for a missing device or driver
        raise RuntimeError(
            f"backend='cupy' needs a GPU. CuPy is installed, but it found none: {error}"
        ) from error
    return cupy.asarray(x)
