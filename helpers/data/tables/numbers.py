"""Numbers in any common spelling, and numbers that carry a unit."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from helpers.data.tables.cells import Cell, refuse

OTHER_MARK = {".": ",", ",": "."}
TO_ASCII = str.maketrans("０１２３４５６７８９．，－−–\xa0\u202f\u2009’", "0123456789.,---   '")
CURRENCY = "[$€£¥₹]"
UNIT = re.compile(f"{CURRENCY}|%")

# For each decimal mark: a number as people write it, and as programs do.
NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '])((\d{{3}}|\d\d(?=,))(?P=gap))*\d{{3}})"
        rf"([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?",
        re.I | re.A,
    )
    for mark, other in OTHER_MARK.items()
}

# What cannot be a label, even on its own: 12 kg, 20°C, <5, kr 12, A$12, 1.234,5.6 or a spreadsheet's error.
_MONEY = (
    r"[A-Z]{0,3}[$€£¥₹₩₽₺₪₱฿₫₦]|(?:[Kk]r|Rs|Rp|RM|S?Fr|zł|Kč|Ft)\.?"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|SGD|HKD|KRW|AED"
)
NEARLY_A_NUMBER = re.compile(
    r"[<>~≈]?[-+]?\d[\d.,]*(\s[^\d\s]{1,8}|°[CF]?|k?g|[kcm]?m|lbs?|m?l|kWh|h)|[<>~≈] ?[\d.,]+"
    rf"|[\d.]*\d,[\d.,]+|-?(?:{_MONEY})\s?-?\d[\d.,\s]*|#[A-Z/0]+[!?]|#{{3,}}"
)
# What may be a quantity or a label, such as 8C. Only its column can tell.
AFFIXED = re.compile(
    r"(?P<before>[^\d\s+-]{0,4})\s?[-+−]?\d[\d.,]*?(?P<fraction>[.,]\d+)?(?P<after>\D{0,12})"
)
NO_UNIT = {"", "st", "nd", "rd", "th", "am", "pm", ".", "+"}


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return True
    bare = _bare(cell)
    return bool(NUMBER["."].fullmatch(bare) or NUMBER[","].fullmatch(bare))


def with_units(cells: Iterable[str]) -> set[str]:
    """The cells that are quantities with a unit.

    An unknown unit shows in that several numbers share it (8C, 12C), or that one has decimals (8.4C, R 9.50).
    Labels such as A7, 3B, 1st and v1.2 do neither.
    """
    quantities = set()
    by_unit: dict[tuple[str, str], list[re.Match[str]]] = {}
    for cell in cells:
        if NEARLY_A_NUMBER.fullmatch(cell):
            quantities.add(cell)
        elif match := AFFIXED.fullmatch(cell):
            by_unit.setdefault((match["before"].lower(), match["after"].strip().lower()), []).append(match)
    suffixes = {after for _, after in by_unit}
    for (before, after), matches in by_unit.items():
        shared = len(matches) > 1 and len(suffixes) == 1 and not before and after not in NO_UNIT
        measured = before != "v" and any(match["fraction"] for match in matches)
        if shared or measured:
            quantities.update(match.string for match in matches)
    return quantities


class Numbers:
    """A column's ``cells``, read with each decimal mark. A reading is NaN where its mark does not fit."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.readings = {mark: cells.apply(_number, mark=mark).astype(float) for mark in OTHER_MARK}
        self.marks_shown = {mark for mark, other in OTHER_MARK.items() if self.readings[other].hasnans}

    def decimal_mark(self, given: str | None, in_file: set[str], point_is_usual: bool) -> str:
        """The mark that the column shows, else the one given, else the one that the file shows."""
        unclear = self.cells[(self.readings["."] - self.readings[","]).abs() > 0]
        if len(self.marks_shown) == 1 and (unclear.empty or not given):
            return min(self.marks_shown)
        if given or unclear.empty:
            return given or "."

        if point_is_usual and len(in_file) != 1 and not unclear.str.contains(",").any():
            in_file = {"."}
        # A program that keeps the zero of 1.040 would write 812.000, so beside 812 the mark is in doubt.
        zero_kept = unclear.str.endswith("0").any() and any(str(cell).isdigit() for cell in self.cells)
        if len(in_file) != 1 or (zero_kept and min(in_file) in unclear.iloc[0]):
            refuse(unclear, "leaves the decimal mark unclear; pass decimal='.' or decimal=','")
        return min(in_file)

    def read(self, mark: str) -> pd.Series:
        """The values, if all cells are numbers in the same unit."""
        numbers = self.readings[mark]
        if numbers.hasnans:
            refuse(self.cells[numbers.isna()], f"is not a number with decimal={mark!r}")
        units = self.cells.map(lambda cell: "".join(UNIT.findall(str(cell))))
        if "%" not in set(units):  # a currency sign is often on the first row alone
            units = units[units != ""]
        if units.nunique() > 1:
            others = units.index[units != units.iloc[0]]
            refuse(self.cells[others], f"is in other units than {self.cells[units.index[0]]!r}")
        return numbers


def refuse_shrunk_thousands(numbers: pd.Series) -> None:
    """Refuse a column such as 812, 1.04, 1.024, 990, in which a thousands mark was read as a decimal one.

    Its large values are integers below 1,000. The others are small, at least 1, and have three decimals.
    """
    sizes = numbers.abs()
    largest = sizes.max()
    if not (100 <= largest < 1000 and largest % 1 == 0):
        return
    integers = sizes[(sizes % 1 == 0) & (sizes > 0)]
    decimals = sizes[sizes % 1 > 0]
    if decimals.empty or decimals.min() < 1 or integers.median() < 10 * decimals.median():
        return
    if (decimals.round(3) == decimals).all() and (decimals.round(2) != decimals).mean() >= 0.5:
        refuse(
            numbers[decimals.index],
            f"may mean {1000 * decimals.iloc[0]:.0f}, in a column of integers up to {largest:.0f}. Pass "
            "decimal=',' if a point marks thousands, or else decimal='.'. In a workbook, retype such cells",
        )


def _bare(cell: str) -> str:
    """Without a currency or percent sign, and with any minus in front."""
    if cell[-1:].isdigit() and cell.isascii() and "$" not in cell:
        return cell
    cell = cell.translate(TO_ASCII)
    if re.fullmatch(rf"{CURRENCY} *-|- *{CURRENCY}", cell):  # an accountant's zero
        return "0"
    cell = re.sub(rf"^([-+(]?){CURRENCY} *| ?({CURRENCY}|%)(?=\)?$)", r"\1", cell, count=1)
    cell = re.sub(r"(?<=\d)([.,])--?$", r"\g<1>00", cell)  # a price such as 12,- has no cents
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", cell)


def _number(cell: Cell, mark: str) -> float:
    if not isinstance(cell, str):
        return cell
    bare = _bare(cell)
    match = NUMBER[mark].fullmatch(bare)
    if not match:
        return np.nan
    digits = bare.replace(match["gap"], "") if match["gap"] else bare
    number = float(digits.replace(mark, "."))
    return number / 100 if "%" in cell else number
