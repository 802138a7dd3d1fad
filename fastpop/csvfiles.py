"""Tables of numbers, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpop.errors import InputError, naming, shorten, unknown
from fastpop.textfiles import read_text

MAX_FILE_BYTES = 200_000_000
HEADER_WITHIN = 50
_DELIMITERS = (";", "\t", ",", "|", " ")
_WORD = re.compile(r'[^\s;,|"]+')
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_columns(path: Path, names: Collection[str]) -> dict[str, NDArray[np.float64]]:
    """The columns of a file whose header gives some of `names`, in any letter case."""
    lines = read_text(path, MAX_FILE_BYTES).split("\n")
    with naming(path):
        start, delimiter = _find_header(lines, names)
        header, *rows = _split(lines, start, delimiter)
        header, *rows = _without_labels(header, rows, names)
        columns = _match_header(header, names)
        if not rows:
            raise InputError(f"line {header.line}: there are no rows under this header.")
        _check_numbers(rows, columns, delimiter)
    return {
        name: np.array([float(row.cells[k].replace(",", ".")) for row in rows])
        for k, name in columns.items()
    }


def _split(lines: list[str], start: int, delimiter: str) -> list[_Row]:
    """The rows that are not empty."""
    rows = []
    for number, line in enumerate(lines[start:], start + 1):
        line = line.replace("\N{MINUS SIGN}", "-")
        try:
            [cells] = csv.reader(
                [line.strip() if delimiter == " " else line],
                delimiter=delimiter,
                skipinitialspace=True,
            )
        except csv.Error as error:
            raise InputError(f"line {number}: {error}.") from None
        if any(cells := [cell.strip() for cell in cells]):
            rows.append(_Row(number, cells))
    return rows


def _find_header(lines: list[str], names: Collection[str]) -> tuple[int, str]:
    """The line above the numbers that is most made of names, and its delimiter."""
    lowered = {name.lower() for name in names}
    header, best = None, 0.0
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        if not (words := _WORD.findall(line)):
            continue
        if best and 2 * sum(bool(_NUMBER.fullmatch(word)) for word in words) >= len(words):
            break
        share = sum(word.lower() in lowered for word in words) / len(words)
        if header is None or share >= max(best, 1e-9):
            header, best = index, share
    if header is None:
        raise InputError("the file is empty. It needs a header of names and rows of numbers.")
    # A lone column has no delimiter, and a comma in it can only be a decimal mark.
    return header, next((mark for mark in _DELIMITERS if mark in lines[header].strip(" ")), ";")


def _without_labels(header: _Row, rows: list[_Row], names: Collection[str]) -> list[_Row]:
    """Blank out columns of words under a title of their own, and R's or pandas's row numbers."""
    lowered = {name.lower() for name in names}
    if not rows or lowered.isdisjoint(map(str.lower, header.cells)):
        return [header, *rows]  # Left whole, for the error to quote.
    for k, title in enumerate(header.cells):
        if title.lower() in lowered:
            continue
        cells = [row.cells[k] if k < len(row.cells) else "" for row in rows]
        counts = any(cells == [str(i + first) for i in range(len(rows))] for first in (0, 1))
        words = all(re.search(r"[^\W\d_]", cell) and not _NUMBER.fullmatch(cell) for cell in cells)
        if (words and (title or k == 0)) or (counts and k == 0 and not title):
            for row in (header, *rows):
                row.cells[k] = ""
    return [header, *rows]


def _match_header(header: _Row, names: Collection[str]) -> dict[int, str]:
    columns: dict[int, str] = {}
    for k, title in enumerate(header.cells):
        place = f"line {header.line}, column {k + 1}"
        matches = (
            [title] if title in names else [name for name in names if name.lower() == title.lower()]
        )
        if len(matches) > 1:
            raise InputError(
                f"{place}: '{title}' could be {' or '.join(matches)}. Match the letter case."
            )
        if title and not matches:
            raise InputError(f"{place}: {unknown('parameter or state', title, names)}")
        if title and matches[0] in columns.values():
            raise InputError(f"{place}: {matches[0]} is there twice.")
        if title:
            columns[k] = matches[0]
    return columns


def _check_numbers(rows: list[_Row], columns: dict[int, str], delimiter: str) -> None:
    """Refuse anything but plain numbers with one decimal mark that cannot be a separator."""
    doubtful: dict[str, str] = {}
    first: dict[str, str] = {}
    certain = set() if delimiter == ";" else {"."}
    width = max(columns) + 1
    for line, cells in rows:
        for k, cell in enumerate(cells + [""] * (width - len(cells))):
            if k not in columns and not cell:
                continue
            mark = "," if "," in cell else "." if "." in cell else ""
            valid = (
                k in columns
                and _NUMBER.fullmatch(cell)
                and abs(float(cell.replace(",", "."))) < np.inf
            )
            if valid and (not mark or (mark in certain and mark in first)):
                continue
            place = f"line {line}, column {columns.get(k, k + 1)}"
            if not valid:
                problem = (
                    "has no name above it" if k not in columns else "is not a plain finite number"
                )
                raise InputError(
                    f"{place}: {shorten(cell)} {problem}."
                    if cell
                    else f"{place}: the cell is empty."
                )
            first.setdefault(mark, f"{place}: '{cell}'")
            if len(first) > 1:
                raise InputError(
                    f"{first[mark]} has '{mark}', but other numbers have the other decimal mark."
                )
            if _MAY_BE_THOUSANDS.fullmatch(cell):
                doubtful.setdefault(mark, f"{place}: '{cell}'")
            else:
                certain.add(mark)
    for mark in doubtful.keys() - certain:
        raise InputError(
            f"{doubtful[mark]} is ambiguous: '{mark}' may mark decimals or thousands. "
            "Add a trailing 0 to a decimal, or take the mark out of a thousand."
        )
