"""The options as reStructuredText, for `help(pdnmr)` and for docs/options.rst."""

import textwrap
from dataclasses import fields
from itertools import groupby

from .options import Options

_WRAPPER = textwrap.TextWrapper(
    88, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
)


def describe_options(underline: str | None = None) -> str:
    """Each group's title is underlined with that character, or else bold."""
    blocks = []
    for title, options in groupby(fields(Options), lambda option: option.metadata["group"]):
        blocks.append(f"{title}\n{underline * len(title)}" if underline else f"**{title}**")
        for option in options:
            text = f"{option.metadata['meaning']} Takes {option.metadata['rule'][1]}."
            blocks.append(f"``{option.name}``, default ``{option.default!r}``")
            blocks[-1] += f"\n{_WRAPPER.fill(text)}"
    return "\n\n".join(blocks)
