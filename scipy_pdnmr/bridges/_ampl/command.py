"""The ``pdnmr`` command, a solver for AMPL and Pyomo."""

import io
import os
import signal
import sys
import warnings

from ..._errors import import_extra
from .arguments import read_arguments

_VARIABLE = "pdnmr_options"
_FAILED, _INTERRUPTED = 1, 130  # exit codes


def main() -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the best point is kept
    warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
    return execute(sys.argv[1:], os.environ.get(_VARIABLE, ""))


def execute(words: list[str], environment: str) -> int:
    """As with any solver for AMPL, the exit code is zero if a run has ended, however it did."""
    try:
        arguments = read_arguments(words, environment)
        for text in arguments.warnings:
            _complain(f"warning: {text}")
        import_extra("casadi", "casadi", "Reading an .nl file")
        from .solving import solve_file

        solve_file(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return _FAILED
    except (ImportError, ValueError) as error:
        _complain(str(error))
        return _FAILED
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _complain(text: str) -> None:
    print("pdnmr:", " ".join(text.splitlines()), file=sys.stderr)
