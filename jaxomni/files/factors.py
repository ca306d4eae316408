"""A user's own paths of factors or of demand: one path a row, no header."""

import csv
import math
import re

import numpy as np

from jaxomni.files.disk import PathLike, blaming, decode, read_bytes
from jaxomni.files.writing import write_whole
from jaxomni.model.problem import Problem
from jaxomni.runtime import limits
from jaxomni.runtime.errors import InputError


def load_factors(
    path: PathLike, n_factors: int, meaning: str = "factor of the problem", in_units: bool = False
) -> np.ndarray:
    with blaming(path):
        text, _ = decode(read_bytes(path, limits.DOCUMENT_BYTES, "Pass an array from Python."))
        # As NumPy writes a header.
        text = re.sub(r"(?m)^# .*", "", text)
        delimiter = next((mark for mark in "\t;|," if mark in text), " ")
        if in_units:
            _refuse_doubtful_commas(text, delimiter)
        reader = csv.reader(text.split("\n"), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [
                _path(cells, reader.line_num, n_factors, meaning)
                for cells in reader
                if "".join(cells).strip() and not cells[0].startswith("sep=")
            ]
        except csv.Error as error:
            raise InputError(f"row {reader.line_num} is not valid CSV: {error}.") from None
        if not rows:
            raise InputError(f"is empty: give one path a row, each of {n_factors} numbers.")
    return np.array(rows)


def save_numbers(path: PathLike, table: np.ndarray) -> None:
    """With every digit, as `load_factors` reads them."""
    write_whole(path, "".join(",".join(map(repr, row)) + "\n" for row in table.tolist()))


def load_demands(path: PathLike | None, problem: Problem) -> np.ndarray | None:
    names = problem.channels
    meaning = f"period and channel: {', '.join(names)} of period 1, then of period 2, and so on"
    return None if path is None else load_factors(path, problem.periods * len(names), meaning, True)


def _refuse_doubtful_commas(text: str, delimiter: str) -> None:
    """A demand of 1,200 is as likely as one of 1.2."""
    commas = re.findall(r'"(\d+,\d+)"' if delimiter == "," else r"\d+,\d+", text)
    if commas and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        raise InputError(
            f"holds {commas[0]}, whose comma may mark thousands or decimals. Write the numbers "
            "with a decimal point and no other mark."
        )


def _path(cells: list[str], row: int, n_factors: int, meaning: str) -> list[float]:
    while not cells[-1].strip():
        cells.pop()
    values = []
    for column, cell in enumerate(cells, 1):
        try:
            values.append(float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise InputError(
                f"row {row}, column {column} is {cell!r:.40}: give a number. "
                "The file has no header."
            )
    if len(values) != n_factors:
        raise InputError(
            f"row {row} has {len(values)} numbers: give {n_factors}, one per {meaning}."
        )
    return values
