"""The quick way through a block that holds nothing but rows of ordinary numbers.

It gives up on anything else, which `Table` then reads, or explains, cell by cell.
"""

from typing import Any

import numpy as np

from coop_loc.compiled import compiled
from coop_loc.records import Array

_TAB, _LINE_END, _SPACE, _QUOTE, _MINUS = b'\t\n "-'
_ZERO, _NINE = b"09"
_STARTS_COMMENT, _IS_SIGN, _IS_E = (np.isin(range(256), list(s)) for s in (b"#%/", b"+-", b"eE"))
_POWERS = 10.0 ** np.arange(64)
_GIVE_UP = -1


def read_plain(
    text: str, separator: str, point: str, columns: list[int], shortest: int, width: int
) -> tuple[Any, Array] | None:
    """Each row's line, counted from 0, and its numbers in `columns`. Empty cells are NaN."""
    if not hasattr(_read_rows, "py_func"):  # without numba this is the slow way
        return None
    slots = np.full(width, -1)
    slots[columns] = range(len(columns))
    data = np.frombuffer(text.encode() + b"\n", np.uint8)
    most = np.count_nonzero(data == _LINE_END)
    lines, values = np.empty(most, np.int64), np.full((len(columns), most), np.nan)
    ends_cell = np.isin(range(256), [ord(separator), _LINE_END, *b"\t" * (separator == " ")])
    count = _read_rows(data, ord(separator), ends_cell, ord(point), slots, shortest, lines, values)
    return None if count == _GIVE_UP else (lines[:count], values[:, :count])


@compiled
def _read_rows(
    data: Any,
    separator: int,
    ends_cell: Any,
    point: int,
    slots: Any,
    shortest: int,
    lines: Any,
    values: Array,
) -> int:
    at = row = line = 0
    while at < len(data):
        column = filled = 0
        while True:
            while data[at] == _SPACE or (data[at] == _TAB and separator != _TAB):
                at += 1
            if data[at] != _LINE_END and data[at] != separator:
                is_comment = column == 0 and _STARTS_COMMENT[data[at]]
                if is_comment or data[at] == _QUOTE or column >= len(slots):
                    return _GIVE_UP
                filled += 1
                if slots[column] >= 0:
                    values[slots[column], row], at = _read_number(data, at, point)
                    if at == _GIVE_UP:
                        return _GIVE_UP
                else:
                    while not ends_cell[data[at]]:
                        at += 1
                while data[at] == _SPACE and separator != _SPACE:
                    at += 1
                if not ends_cell[data[at]]:
                    return _GIVE_UP
            elif separator == _SPACE:
                column -= 1  # spaces before the line's end are no cell
            column += 1
            at += 1
            if data[at - 1] == _LINE_END:
                break
        if filled:
            if column < shortest:
                return _GIVE_UP
            lines[row] = line
            row += 1
        line += 1
    return row


@compiled
def _read_number(data: Any, at: int, point: int) -> tuple[float, int]:
    """The number, exact up to 15 digits and within a rounding beyond, and where it ends."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    at += _IS_SIGN[data[at]]
    mantissa = exponent = digits = 0
    is_fraction = False
    while _ZERO <= data[at] <= _NINE or (data[at] == point and not is_fraction):
        if data[at] == point:
            is_fraction = True
        elif mantissa < 9 * 10**17:
            mantissa = 10 * mantissa + (data[at] - _ZERO)
            exponent -= is_fraction
            digits += 1
        else:
            exponent += not is_fraction
        at += 1
    if digits and _IS_E[data[at]]:
        direction = -1 if data[at + 1] == _MINUS else 1
        at += 1 + _IS_SIGN[data[at + 1]]
        power = digits = 0
        while _ZERO <= data[at] <= _NINE and digits < 3:
            power, digits, at = 10 * power + (data[at] - _ZERO), digits + 1, at + 1
        exponent += direction * power
    if not digits or abs(exponent) >= len(_POWERS):
        return np.nan, _GIVE_UP
    if exponent < 0:
        return sign * mantissa / _POWERS[-exponent], at
    return sign * mantissa * _POWERS[exponent], at
