"""The records of an .nl file, from its text form or its binary one.

A record is an optional letter and some fields. A layout names the fields as `struct` does: ``i`` is
an integer, ``d`` a float and ``h`` a short integer. ``s`` is a name, as bytes.
"""

import struct
from typing import Any, Protocol


class Records(Protocol):
    @property
    def place(self) -> str:
        """For an error."""

    def letter(self) -> str:
        """It begins the next record. At the end of the file it is empty."""

    def fields(self, layout: str) -> list[Any]:
        """Those after a letter, or else of the next record. Raises EOFError or ValueError."""


_PARSERS: dict[str, Any] = {"i": int, "h": int, "d": float, "s": bytes}


class TextRecords:
    def __init__(self, data: bytes, lines_before: int) -> None:
        *lines, self._unended = data.split(b"\n")
        self._lines, self._number = enumerate(lines, lines_before + 1), lines_before
        self._rest: bytes | None = None

    @property
    def place(self) -> str:
        return f"line {self._number}"

    def _line(self) -> bytes:
        for self._number, line in self._lines:  # noqa: B020
            if line := line.partition(b"#")[0].strip():
                return line
        if self._unended.strip():
            self._number += 1
            raise ValueError("it has no line end, so the file may be cut short")
        return b""

    def letter(self) -> str:
        line = self._line()
        self._rest = line[1:]
        return line[:1].decode("latin-1")

    def fields(self, layout: str) -> list[Any]:
        line, self._rest = self._rest, None
        if line is None and not (line := self._line()):
            raise EOFError
        try:
            if len(layout) == 1:  # as most are
                return [_PARSERS[layout](line)]
            return [_PARSERS[k](word) for k, word in zip(layout, line.split(), strict=True)]
        except ValueError:
            raise ValueError(f"{line.decode(errors='replace')!r:.40} does not fit here") from None


class BinaryRecords:
    def __init__(self, data: bytes, bytes_before: int, byte_order: str) -> None:
        self._data, self._before, self._order, self._at = data, bytes_before, byte_order, 0

    @property
    def place(self) -> str:
        return f"byte {self._before + self._at}"

    def letter(self) -> str:
        self._at += 1
        return self._data[self._at - 1 : self._at].decode("latin-1")

    def fields(self, layout: str) -> list[Any]:
        if layout.endswith("s"):
            *numbers, length = self._unpack(layout[:-1] + "i")
            return [*numbers, self._unpack(f"{length}s")[0]]
        return self._unpack(layout)

    def _unpack(self, layout: str) -> list[Any]:
        try:
            values = struct.unpack_from(self._order + layout, self._data, self._at)
        except struct.error:
            raise EOFError from None
        self._at += struct.calcsize(self._order + layout)
        return list(values)
