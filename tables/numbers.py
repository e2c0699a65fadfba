"""Numbers as people write them: decimal commas, thousands separators, currency signs and marks for a gap."""

import decimal
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from krimi.common.arrays import BoolArray, FloatArray, IntArray
from krimi.common.errors import InputError, name_some, require_choice
from krimi.common.labels.columns import listed, name_rows
from krimi.common.labels.ids import as_text
from krimi.common.reading.features import as_stored

_SIGNS_FOR_A_GAP = "- -- --- – — . .. ... … · : / x (x) [x] [z] [c] (na) (d) (s) ** *** *****"
_WORDS_FOR_A_GAP = "na n/a n.a. n.a nan null none nil n.d. nd k.a. #n/a #nv <na> \\n missing"
MISSING_MARKS = frozenset(f"{_SIGNS_FOR_A_GAP} {_WORDS_FOR_A_GAP}".split())

# Eurostat adds the reason, as in `: c` for confidential.
_FLAGGED_GAP = re.compile(r": ?[a-z]{1,3}")

FLAGGED = re.compile(
    r"±?(?P<number>-?[\d.,' ]*\d)"
    r"(?P<flag> ?(?:[bcdefimnprsuz]{1,4}|[A-EPRU]|[(\[](?:[A-Za-z]{1,3}|note \d+)[)\]]|\*+|†)|[-+]|)"
)
"""A value and the letter or sign that qualifies it, such as `p` for provisional."""

LETTERED_CODE = re.compile(r"[A-Za-z]{1,4}\d+")
"""R1 and FR10 are regions sooner than rand and francs."""

_CURRENCY_CODES = (
    "AED AFN ALL AMD AOA ARS AUD AZN BAM BDT BGN BHD BIF BOB BRL BWP BYN CAD CDF CHF CLP CNY COP CRC CZK DJF "
    "DKK DOP DZD EGP ETB EUR GBP GEL GHS GMD GNF GTQ HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY "
    "KES KGS KHR KRW KWD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MRU MUR MWK MXN MYR MZN NAD NGN "
    "NIO NOK NPR NZD OMR PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SDG SEK SGD SLE SOS SSP SYP SZL THB "
    "TJS TND TRY TWD TZS UAH UGX USD UYU UZS VES VND XAF XOF YER ZAR ZMW "
    "Euro RM KSh TSh USh Rs Rp kr zł Kč Ft Fr SFr lei CFA FCFA DM руб 円 元"
)
_CURRENCY = rf"(?:[A-Z]{{0,2}}[$¢£¥৳฿\u20a0-\u20bf]|(?i:{'|'.join(_CURRENCY_CODES.split())})\.?|R)"
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)(?:[.,]-{0,2}|/[-=])?"
    rf"(?P<last_sign>-?) ?(?P<after>{_CURRENCY})?"
)
_SAME_CURRENCY = {"€": "eur", "euro": "eur", "£": "gbp", "us$": "usd", "rm": "myr", "ksh": "kes"}
_TYPOGRAPHY = str.maketrans("−–－’٬٫．，￥", "---''..,¥")
# Plain digits with a decimal point that cannot be a thousands separator: most cells of most files.
_PLAINLY_POINT = r"-?(?:[0-9]*\.(?:[0-9]{1,2}|[0-9]{4,})|(?:0|[0-9]{4,})\.[0-9]{3})"
_PLAINLY_WHOLE = r"-?[0-9]+"


def _number_pattern(mark: str, separators: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?P<sep>[{separators}])(?:(?:\d{{3}}(?P=sep))*|(?:\d\d(?P=sep))*)\d{{3}}"
    return re.compile(rf"(?P<whole>\d*|{grouped})(?:[{mark}](?P<fraction>\d+))?(?P<power>[eE][-+]?\d+)?")


_WITH_POINT, _WITH_COMMA = _number_pattern(".", ",' "), _number_pattern(",", ".' ")


@dataclass(frozen=True)
class NumberStyle:
    """What is known about how a table writes its numbers."""

    decimal: str | None = None
    """The user's word on the decimal mark."""
    likely: str | None = "."
    """The mark for a column whose own values do not show it; None if nothing speaks for either."""
    shown_elsewhere: bool = False
    """Whether `likely` comes from other numbers of the table, not just from the kind of file."""

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice(self.decimal, (".", ","), "decimal mark")

    def informed_by(self, columns: Iterable["Readings"]) -> "NumberStyle":
        """This style with the decimal mark that the columns show, if they agree."""
        marks = {mark for column in columns for mark in column.marks_shown()}
        if not marks:
            return self
        return replace(self, likely=marks.pop() if len(marks) == 1 else None, shown_elsewhere=True)


@dataclass(frozen=True, eq=False)
class Readings:
    """A column read both ways, with a decimal point and with a decimal comma; NaN where that fails."""

    cells: pd.Series
    point: FloatArray
    comma: FloatArray
    blank: BoolArray
    """Empty, or marked as missing."""
    declared_missing: BoolArray
    currency: np.ndarray

    @classmethod
    def of(cls, cells: pd.Series, missing: Any = None) -> "Readings":
        """Read a column of text, numbers or both. `missing` holds further values that stand for a gap."""
        marks = {str(as_text(mark)).casefold() for mark in listed(missing)}
        if pd.api.types.is_any_real_numeric_dtype(cells.dtype):
            point = comma = cells.to_numpy(dtype=float, na_value=np.nan)
            blank, declared = np.isnan(point), np.zeros(len(cells), dtype=bool)
            currency = np.broadcast_to("", len(cells))
        else:
            codes, distinct = pd.factorize(cells)
            point, comma, blank, declared, currency = (
                column[codes] for column in _read_distinct(pd.Series(distinct), marks)
            )
        readings = cls(cells, point, comma, blank, declared, currency)
        return readings._without_codes(marks) if marks else readings

    def _without_codes(self, marks: set[str]) -> "Readings":
        """Blank the declared gaps: `-99` also as `-99.0`, but `9999` not as `9.999`, which may be a price."""
        codes = [comma if np.isnan(point) else point for point, comma, _ in map(_read_text, marks)]
        certain = np.where((self.point == self.comma) | np.isnan(self.comma), self.point, np.nan)
        certain = np.where(np.isnan(self.point), self.comma, certain)
        if len(shown := self.marks_shown()) == 1:
            certain = self.point if "." in shown else self.comma
        declared = self.declared_missing | np.isin(certain, as_stored(np.array(codes)))
        point, comma = np.where(declared, np.nan, self.point), np.where(declared, np.nan, self.comma)
        return replace(self, point=point, comma=comma, blank=self.blank | declared, declared_missing=declared)

    @property
    def is_number(self) -> BoolArray:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def is_text(self) -> BoolArray:
        return ~(self.is_number | self.blank)

    @property
    def mostly_numbers(self) -> bool:
        return bool(self.is_number.sum() >= max(self.is_text.sum(), 1))

    def take(self, rows: BoolArray | IntArray) -> "Readings":
        """The readings of some rows."""
        arrays: tuple[Any, ...] = (self.point, self.comma, self.blank, self.declared_missing, self.currency)
        return Readings(self.cells.iloc[rows], *(array[rows] for array in arrays))

    def marks_shown(self) -> dict[str, int]:
        """The decimal marks that some value proves, each with the first such row."""
        no_point, no_comma = np.isnan(self.point), np.isnan(self.comma)
        shown = {".": no_comma & ~no_point, ",": no_point & ~no_comma}
        return {mark: int(rows.argmax()) for mark, rows in shown.items() if rows.any()}

    def values(self, style: NumberStyle, what: str) -> FloatArray:
        """The numbers, NaN in the gaps. Raises for text, and where the decimal mark is ambiguous."""
        if (text := self.is_text).any():
            flagged = FLAGGED.fullmatch(str(self.cells[text].iloc[0]))
            raise InputError(
                f"The {what} is not a number in {self._name(text)}. Correct it, leave it blank, "
                "or declare it a mark for a missing value with missing= (--missing)."
                + (
                    f" If {flagged['flag'].strip()!r} is a flag, not a unit, set flags=True."
                    if flagged
                    else ""
                )
            )
        currencies, first_rows = np.unique(self.currency[self.currency != ""], return_index=True)
        if len(currencies) > 1:
            rows = np.flatnonzero(self.currency != "")[np.sort(first_rows)]
            raise InputError(
                f"The {what} is in several currencies ({name_some(currencies.tolist())}): "
                f"{self._name(rows)}. Convert them to one."
            )
        return self.comma if self._decimal_mark(style, what) == "," else self.point

    def _decimal_mark(self, style: NumberStyle, what: str) -> str:
        shown = self.marks_shown()
        if len(shown) == 2:
            raise InputError(
                f"The {what} is written with both decimal points and decimal commas: "
                f"{self._name(sorted(shown.values()))}. Write all numbers one way."
            )
        if style.decimal is not None and shown and style.decimal not in shown:
            raise InputError(
                f"The {what} in {self._name(list(shown.values()))} does not fit decimal={style.decimal!r}. "
                "Correct the option or the number."
            )
        if mark := style.decimal or next(iter(shown), None):
            return mark
        ambiguous = self.is_number & (self.point != self.comma)
        if not ambiguous.any():
            return "."
        if style.likely and (style.shown_elsewhere or self._look_like_three_decimals(ambiguous)):
            return style.likely
        first = int(ambiguous.argmax())
        readings = sorted([self.point[first], self.comma[first]])
        raise InputError(
            f"The {what} is ambiguous in {self._name(ambiguous)}: it could be {readings[0]:g} or "
            f"{readings[1]:g}. Name the decimal mark with decimal='.' or decimal=',' (--decimal)."
        )

    def _look_like_three_decimals(self, ambiguous: BoolArray) -> bool:
        """True for 1.659 beside 1.712; not for 1,659, 1.659 €, 1.659 beside 950, or 1.200 beside 5."""
        values, whole = self.point[ambiguous], self.point[self.is_number & ~ambiguous & (self.point != 0)]
        if (values > self.comma[ambiguous]).any() or (self.currency[ambiguous] != "").any():
            return False
        # Whoever pads 1.2 to 1.200 would pad 5 too.
        padded = (self.comma[ambiguous] % 10 == 0).any()
        return not (len(whole) and (padded or np.abs(whole).max() >= 100 > values.max()))

    def _name(self, rows: Any) -> str:
        cells = self.cells.iloc[rows]
        return name_rows(cells.index, cells)


def _read_distinct(values: pd.Series, marks: set[str]) -> tuple[np.ndarray, ...]:
    """Point and comma readings, blanks, declared gaps and currencies; the extra last entry is for NaN."""
    count = len(values) + 1
    point, comma = np.full(count, np.nan), np.full(count, np.nan)
    blank, declared = np.arange(count) == count - 1, np.zeros(count, dtype=bool)
    currency = np.full(count, "", dtype="U4")
    plain = np.zeros(len(values), dtype=bool)
    if pd.api.types.infer_dtype(values) == "string":
        texts = values.astype("string[pyarrow]")
        whole = texts.str.fullmatch(_PLAINLY_WHOLE).to_numpy(dtype=bool)
        plain = whole | texts.str.fullmatch(_PLAINLY_POINT).to_numpy(dtype=bool)
        point[:-1][plain] = texts[plain].astype("float64[pyarrow]").to_numpy(dtype=float)
        comma[:-1][whole] = point[:-1][whole]
    for row, value in zip(np.flatnonzero(~plain), values[~plain].tolist(), strict=True):
        if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
            point[row] = comma[row] = float(value)
            continue
        text = as_text(value) or ""
        declared[row] = text.casefold() in marks
        blank[row] = not text or text.casefold() in MISSING_MARKS or bool(_FLAGGED_GAP.fullmatch(text))
        point[row], comma[row], currency[row] = _read_text(text)
    return point, comma, blank, declared, currency


def _read_text(text: str) -> tuple[float, float, str]:
    # Not NFKC, which would make a footnote's superscript one more digit.
    text = text.translate(_TYPOGRAPHY)
    if not text.isascii():
        text = "".join(str(unicodedata.decimal(character, character)) for character in text)
    in_brackets = text.startswith("(") and text.endswith(")")
    amount = _AMOUNT.fullmatch(text[1:-1] if in_brackets else text) if len(text) < 64 else None
    if amount is None:
        return np.nan, np.nan, ""
    negative = in_brackets or "-" in amount["sign"] + amount["inner_sign"] + amount["last_sign"]
    point, comma = (_read_digits(amount["digits"], pattern) for pattern in (_WITH_POINT, _WITH_COMMA))
    currency = (amount["after"] or amount["before"] or "").casefold().rstrip(".")
    sign = -1 if negative else 1
    return sign * point, sign * comma, _SAME_CURRENCY.get(currency, currency)


def _read_digits(digits: str, pattern: re.Pattern[str]) -> float:
    number = pattern.fullmatch(digits)
    if number is None or (number["sep"] and number["power"]):
        return np.nan
    whole = number["whole"].replace(number["sep"], "") if number["sep"] else number["whole"]
    return float(f"{whole or 0}.{number['fraction'] or 0}{number['power'] or ''}")


def is_number(text: str) -> bool:
    """Whether the text is a number in some convention."""
    point, comma, _ = _read_text(text)
    return not (np.isnan(point) and np.isnan(comma))
