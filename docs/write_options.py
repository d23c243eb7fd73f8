"""Writes options.rst from the definitions in scipy_pdnmr/_interface/options.py."""

from pathlib import Path

from scipy_pdnmr._interface.reference import describe_options

PAGE = f"""\
.. Made by `python docs/write_options.py` from scipy_pdnmr/_interface/options.py. Edit those.

Options
=======

Pass these in `options`. None always means the default. A value out of range raises `ValueError`.
``help(pdnmr)`` shows the same list. :doc:`method` explains the active set, the KKT step and the
projected step, which some entries name.

{describe_options("-")}
"""

if __name__ == "__main__":
    Path(__file__).with_name("options.rst").write_text(PAGE, encoding="utf-8")
