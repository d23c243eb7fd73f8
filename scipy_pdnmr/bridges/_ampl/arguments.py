"""Reads the command's arguments, and the options in its environment variable."""

import argparse
import re
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ..._version import __version__
from .._ipopt_options import check_option, normalised

_HELP = """\
Options may also stand in the environment variable pdnmr_options. They are pdnmr's own, such as
maxiter=100, maxtime=60, gtol=1e-6 and verbose=0, or Ipopt's, such as max_iter=100. Also:

  warm_start=yes    start from the duals in the file too
  checkpoint=FILE   keep the result there as a pickle, and go on from one that is there
  wantsol=1         the same as -s
"""
_PAIR = re.compile(r"""\s*([^\s=]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|'([^']*)'|([^\s=]+))\s*""")
_FLAGS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}  # of Ipopt's own command
_OWN_FLAGS = "disp", "history", "progress", "second_order", "sparse_jacobian"


class Arguments(NamedTuple):
    path: Path
    is_called: bool  # by AMPL or Pyomo, which show the answer themselves
    writes: bool  # a .sol file
    checkpoint: Path | None
    options: dict[str, Any]  # checked
    warnings: list[str]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see pdnmr --help")


def read_arguments(arguments: list[str], environment: str) -> Arguments:
    parser = _Parser(
        "pdnmr",
        description="Solve the model in an AMPL .nl file.",
        epilog=_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("stub", help="the file, with or without .nl")
    parser.add_argument("options", nargs="*", default=[], metavar="key=value")
    parser.add_argument("-AMPL", action="store_true", help="write stub.sol, and list no answer")
    parser.add_argument("-s", action="store_true", help="write stub.sol")
    parser.add_argument("-v", "--version", action="version", version=f"pdnmr {__version__}")
    given = parser.parse_intermixed_args(arguments)

    # An argument is one whole value, with any spaces in it.
    words = (re.sub("^([^=]+)=([^\"']+)$", r'\1="\2"', word) for word in given.options)
    texts = _pairs(environment, "pdnmr_options") | _pairs(" ".join(words), "the options")
    checkpoint, wanted = texts.pop("checkpoint", None), _value(texts.pop("wantsol", "0"))
    if not isinstance(wanted, int):
        raise ValueError(f"option wantsol must be a whole number; got {wanted!r}")
    if "warm_start" in texts:
        is_warm = _flag("warm_start", texts.pop("warm_start"))
        texts["warm_start_init_point"] = "yes" if is_warm else "no"
    options = dict(_option(name, text) for name, text in texts.items())
    warnings = [text for name, value in options.items() if (text := check_option(name, value))]
    writes = given.AMPL or given.s or bool(wanted & 1)
    kept = Path(checkpoint) if checkpoint else None
    return Arguments(_file(given.stub), given.AMPL, writes, kept, options, warnings)


def _file(stub: str) -> Path:
    """AMPL leaves the ending out, and Pyomo does not."""
    path, longer = Path(stub), Path(stub + ".nl")
    is_whole = not longer.is_file() and (path.suffix.lower() == ".nl" or path.is_file())
    return path if is_whole else longer


def _pairs(text: str, source: str) -> dict[str, str]:
    pairs, at, text = {}, 0, text.strip()
    while at < len(text):
        if not (match := _PAIR.match(text, at)):
            raise ValueError(f"{source} must be key=value pairs; got {text[at:]!r:.60}")
        pairs[match[1]], at = match[match.lastindex or 0], match.end()
    return pairs


def _option(name: str, text: str) -> tuple[str, Any]:
    value = _flag(name, text) if name in _OWN_FLAGS else _value(text)
    # Pyomo's users write OF_ before an option that is meant for Ipopt's file of options.
    name = _ALIASES.get(name, name.removeprefix("OF_"))
    return name, normalised(name, value)


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def _flag(name: str, text: str) -> bool:
    if (flag := _FLAGS.get(text.lower())) is None:
        raise ValueError(f"option {name} must be yes or no; got {text!r:.60}")
    return flag
