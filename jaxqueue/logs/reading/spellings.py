"""How people spell one time, and a vectorised way to read a column of them.

A cell's *shape* is its text with every digit replaced by 0. A million cells have a handful of shapes, so
each shape is matched once, and the digits of all its cells are then cut out by position.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, UInt32

Form = Literal["number", "clock", "date", "span"]

_UNIT_WORDS = {
    "ms": "ms msec msecs millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden seg segundos secondes detik сек с 秒",
    "min": "m min mins minute minutes minuten minutos minuti menit мин 分 分钟",
    "h": "h hr hrs hour hours std stunden horas heures ч 小时",
    "d": "d days",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

_MONTH = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?P<hour>0{1,3})[:.h](?P<minute>00?)(?:[:.](?P<second>00?))?(?:[.,](?P<fraction>0+))?"
    r" ?(?:(?P<half>[ap])\.? ?m?\.?|h|uhr|hrs)?"
)
_ZONE = r" ?(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?)"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)日?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<other>00?)(?P=mark) ?(?P<year>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*(?P<year>0000|00)",
    rf"{_MONTH}[- ](?P<day>00?)(?:st|nd|rd|th)?[-, ]+(?P<year>0000|00)",
)
_AMOUNT = r"0+(?:\.0+)?"
_PATTERNS: tuple[tuple[Form, str], ...] = (
    (
        "number",
        r"(?P<number>[+-]?(?:0+[.,]?0*|[.,]0+|0{1,3}(?P<group>[ ',.])000(?:(?P=group)000)*"
        rf"(?:(?!(?P=group))[.,]0+)?)(?:e[+-]?0+)?) ?(?:(?P<unit>{'|'.join(UNITS)})\.?)?",
    ),
    ("clock", r"(?!00?\.00?\.0000)" + _CLOCK + _ZONE),
    ("clock", r"(?P<hour>00?) ?(?P<half>[ap])\.?m\.?"),
    *(("date", rf"{_WEEKDAY}{date}(?:(?:t|,? +| at |_){_CLOCK}{_ZONE})?") for date in _DATES),
    (
        "date",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)[t _](?P<hour>00):?(?P<minute>00):?(?P<second>00)?" + _ZONE,
    ),
    (
        "span",
        r"(?P<days>0+)(?: ?d(?:ays?)?,? |[-.](?=00:00:00))(?P<hours>00?):(?P<minutes>00)"
        r"(?::(?P<seconds>00(?:\.0+)?))?",
    ),
    (
        "span",
        rf"(?:pt?)?(?=0)(?:(?P<days>{_AMOUNT}) ?d(?:ays?)?,? ?t?)?(?:(?P<hours>{_AMOUNT}) ?h(?:ours?|rs?)?,? ?)?"
        rf"(?:(?P<minutes>{_AMOUNT}) ?m(?:in(?:ute)?s?)? ?)?(?:(?P<seconds>{_AMOUNT}) ?s(?:ec(?:ond)?s?)?)?",
    ),
)
_RANGE = re.compile(r"00?[:.h]00(?::00)? ?(?:[ap]m)? ?(?:[-–—]|to) ?00?[:.h]00(?::00)? ?(?:[ap]m)?")
_ZEROS = str.maketrans("123456789", "0" * 9)
_LONGEST = 64
_CHUNK = 250_000


def fold(text: str) -> str:
    """Folds full-width digits, no-break spaces, typographic signs and letter case."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text)
    return text.lower()


@lru_cache(maxsize=4096)
def _match(shape: str, dates: bool = False) -> tuple[Form, re.Match[str]] | None:
    if len(shape) <= _LONGEST and "0" in shape:
        for form, pattern in _PATTERNS:
            if dates and form == "clock" and re.fullmatch(r"00?\.00?\.00", shape):
                continue
            if match := re.fullmatch(rf"'? *(?:{pattern}) *", shape):
                return form, match
    return None


def is_time(cell: str) -> bool:
    """Whether a cell could be a time, a range of times, a duration or a date. Any number could."""
    shape = fold(cell.strip()).translate(_ZEROS)
    return _match(shape) is not None or _RANGE.fullmatch(shape) is not None


@dataclass(frozen=True)
class Group:
    """The cells of one column that share a shape."""

    form: Form
    match: re.Match[str]
    rows: Int[np.ndarray, " cells"]
    letters: UInt32[np.ndarray, "cells width"]

    def text(self, part: str) -> str:
        """A part of the shape, or "" if it has none."""
        return self.match.groupdict().get(part) or ""

    def whole(self, part: str) -> Float[np.ndarray, " cells"]:
        """The value of a part made of digits, or 0 if the shape has none."""
        start, stop = self.match.span(part) if self.text(part) else (0, 0)
        return (self.letters[:, start:stop] - ord("0")) @ 10.0 ** np.arange(stop - start)[::-1]

    def number(self, part: str, decimal: str = ".") -> Float[np.ndarray, " cells"]:
        """The value of a part that may have a sign, a decimal mark and thousands marks."""
        if not (shape := self.text(part)):
            return np.zeros(len(self.rows))
        kept = [at for at, letter in enumerate(shape, self.match.start(part)) if letter in "0e+-" + decimal]
        letters = np.ascontiguousarray(self.letters[:, kept], dtype=np.uint8)
        letters[letters == ord(",")] = ord(".")
        return letters.view(f"S{len(kept)}").ravel().astype(float)


def groups(cells: np.ndarray, dates: bool = False) -> Iterator[Group]:
    """Sorts a column's cells by shape, leaving out those that are no time. With `dates`, 05.03.24 is no clock."""
    for start in range(0, len(cells), _CHUNK):
        text = fold("\0".join(cells[start : start + _CHUNK].tolist()))
        texts = np.array(text.split("\0"), dtype=object)
        codes, shapes = pd.factorize(np.array(text.translate(_ZEROS).split("\0"), dtype=object))
        by_shape = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for shape, rows in zip(shapes, by_shape, strict=True):
            if found := _match(shape, dates):
                letters = np.frombuffer("".join(texts[rows]).encode("utf-32-le"), dtype="<u4")
                yield Group(*found, rows + start, letters.reshape(len(rows), -1))
