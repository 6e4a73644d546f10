"""How a period or a shift is written: "09:00", "Mon 9:00 AM - 9:30 AM", "2026-03-02 09:00", 930 or 0.375."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jaxqueue.logs.plans import headers
from jaxqueue.logs.reading import instants, names
from jaxqueue.logs.reading.runs import HOUR
from jaxqueue.logs.reading.spellings import SECONDS, fold
from jaxqueue.logs.reading.times import DAY, Style, Times, Values, leniently

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DAY_NAMES = (
    "monday mon mo montag lundi lun lunes lunedi segunda seg maandag ma",
    "tuesday tue tues tu dienstag di mardi mar martes martedi terca ter dinsdag",
    "wednesday wed weds we mittwoch mi mercredi mer miercoles mie mercoledi quarta qua woensdag wo",
    "thursday thu thur thurs th donnerstag do jeudi jeu jueves jue giovedi gio quinta qui donderdag",
    "friday fri fr freitag vendredi ven viernes vie venerdi sexta sex vrijdag vr",
    "saturday sat sa samstag sonnabend samedi sam sabado sab sabato zaterdag za",
    "sunday sun su sonntag so dimanche dim domingo dom domenica zondag zo",
)
_DAY_NUMBERS = {word: number for number, words in enumerate(_DAY_NAMES) for word in words.split()}

TO = r"\s*(?:[-–—~]|\b(?:to|until|through|thru|bis|à|a|tot)\b)\s*"
_HALF = r"(?: ?(?P<half>[ap])(?:\.? ?m\.?)?(?![a-z])| ?(?:h|hrs|uhr))?"
_CLOCK = re.compile(rf"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?{_HALF}")
_DATE = re.compile(
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?|\d\d?([-/])\d\d?\1(?:\d{4}|\d\d)(?![\d:])|\d\d?\. ?\d\d?\. ?\d{4}"
    r"|\d\d?\.\d\d?\.\d\d(?= +\d)|\d\d?(?:st|nd|rd|th|\.)?[- /]?[a-z]{3,9}\.?[- /,]+(?:\d{4}|\d\d)(?![\d:])(?<!to \d\d)"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}"
)
_ZONE = re.compile(r"(?<=\d) ?(?:z|(?:utc|gmt)?\+\d\d?(?::?\d\d)?|(?:utc|gmt)(?:-\d\d?(?::?\d\d)?)?)$")
# A minus starts the end of a range, unless what precedes it is spelled as only programs spell it.
_WESTERN_ZONE = re.compile(r"(\dt\d\d:\d\d(?::[\d.]+)?|\d \d\d:\d\d:[\d.]+) ?-\d\d:?\d\d$")


@dataclass(frozen=True)
class Moments:
    """A column, taken apart. Times count seconds from midnight, and are NaN where a cell has none."""

    starts: Values
    ends: Values
    dates: list[str]
    weekdays: Values
    # How bare numbers were read, or "" if there were none.
    spelling: str = ""


def weekday(text: str) -> int | None:
    words = [word for word in names.words(text) if word != "feira"]
    return _DAY_NUMBERS.get(words[0]) if len(words) == 1 and not re.search(r"\d", text) else None


def clock(text: str) -> float:
    """NaN if the text is no time of day. A day that runs past midnight may count on to 25:00."""
    if not (found := _CLOCK.fullmatch(text.strip())):
        return np.nan
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or hour > (12 if found["half"] else 47):
        return np.nan
    hour = hour % 12 + 12 * (found["half"] == "p") if found["half"] else hour
    return float(round(hour * HOUR + minute * 60 + second))


def span(text: str) -> tuple[float, float]:
    """The two ends of a range, or one time and NaN."""
    parts = re.split(TO, text.strip())
    if len(parts) != 2:
        return clock(text), np.nan
    start, end = map(clock, parts)
    if re.search("[ap]", parts[1]) and not re.search("[ap]", parts[0]) and HOUR <= start < 13 * HOUR:
        start = (end - ((end - start) % (DAY / 2) or DAY / 2)) % DAY  # In "1:00-1:30 pm", both are after noon.
    return (start, end) if np.isfinite(start + end) else (np.nan, np.nan)


@lru_cache(maxsize=4096)
def take_apart(cell: str) -> tuple[float, float, str, float]:
    """A cell's start, end, date and weekday."""
    text = _ZONE.sub("", _WESTERN_ZONE.sub(r"\1", " ".join(fold(cell).lstrip("'").split())))
    day, first = np.nan, re.match(r"([^\W\d]+(?:-feira)?)\.?,? ?", text)
    # "Mar" is a month before it is a Tuesday.
    if first and (number := weekday(first[1])) is not None and not (first[1] == "mar" and _DATE.match(text)):
        day, text = number, text[first.end() :]
    if date := _DATE.match(text):
        text = re.sub(rf"(?:{_DATE.pattern})(?:t|_|,? at |,? )?", "", text).strip(" ,-")
    # A spreadsheet gives a bare time the first day of its calendar.
    real = date and not re.search(r"1899|190[04]", date[0])
    return *span(text), date[0] if date and real else "", day


def is_day(text: str) -> bool:
    """Whether a text is a date or a weekday, and no more than that."""
    start, _, date, day = take_apart(text)
    return weekday(text) is not None or (bool(date or day >= 0) and not start > 0 and _is_bare(text))


def _is_bare(text: str) -> bool:
    rest = _DATE.sub("", fold(text))
    return all(word in _DAY_NUMBERS for word in names.words(rest)) and not re.search("[1-9]", rest)


def moments(name: str, cells: np.ndarray, style: Style, period: float | None = None) -> Moments:
    """`period` places periods that are only numbered."""
    times = leniently(name, cells, style)
    if times.kind == "number" and len(times.known) > (cells != "").sum() / 2:
        seconds, spelling = _from_numbers(times, period)
        nothing, dates = np.full(len(cells), np.nan), [""] * len(cells)
        if np.nanmax(seconds, initial=0) > 1000 * DAY:
            dates = [iso(day) if np.isfinite(day) else "" for day in seconds // DAY]
            seconds = seconds % DAY
        return Moments(seconds, nothing, dates, nothing, spelling)
    starts, ends, dates, days = zip(*map(take_apart, cells.tolist()), strict=True)
    return Moments(np.array(starts), np.array(ends), list(dates), np.array(days, dtype=float))


def _from_numbers(times: Times, period: float | None) -> tuple[Values, str]:
    values, known = np.where(times.values < 0, np.nan, times.values), np.unique(times.known)
    whole, most = bool(np.all(known % 1 == 0)), known[-1]
    in_hours = times.unit == "h" or headers.says(times.name, "hours?|stunde|heures?|horas?|ora")
    if most > 1e8 and (stamps := instants.decode([times], None, [])[0]).kind == "date":
        return stamps.values, "timestamps"
    if times.unit not in (None, "h", "d") and ":" not in times.name:
        return values * SECONDS[times.unit], f"{times.unit} from midnight"
    if known[0] > 2.5e4 and most < 7.5e4 and not whole:
        return np.round((values - 25569) * 1440) * 60, "a spreadsheet's serial dates"
    if not whole and (most < 1 or (most < 2 and np.diff(known).min(initial=1) < 0.05)):
        return np.round(values * 1440) * 60, "a spreadsheet's fractions of a day"
    counts = whole and (known[0] <= 1 or most > 24) and len(known) > 1 and np.median(np.diff(known)) == 1
    if counts and not (in_hours or (known[0] == 0 and most == 23 and not period)):
        first = min(known[0], 1)
        return (values - first) * (period or np.nan), f"the numbers of periods, of which {first:.0f} starts at midnight"
    if most <= 24:
        hundredths = np.round(known % 1 * 100, 6)
        if np.all(np.isin(hundredths, np.arange(0, 60, 5))) and np.any(hundredths % 25):
            return values // 1 * HOUR + np.round(values % 1 * 100) * 60, "hours.minutes"
        return np.round(values * 60) * 60, "hours"
    if len(known) > 1 and np.diff(known).min() in (300, 600, 900, 1800, 3600) and np.all(known % 300 == 0):
        return values, "seconds from midnight"
    share = np.mean(known % 100 < 60)
    if whole and most <= 1440 and (share < 0.8 or (share < 1 and len(np.unique(np.diff(known))) == 1)):
        return values * 60, "minutes from midnight"
    packed = values / 100 if most > 4800 else values
    fits = (packed % 1 == 0) & (packed % 100 < 60) & (packed < 4800)
    return np.where(fits, packed // 100 * HOUR + packed % 100 * 60, np.nan), "hours and minutes without a colon"


def iso(day: float) -> str:
    """The date of a day that is counted from 1970."""
    return str(np.datetime64(int(day), "D"))


def spelled(seconds: float) -> str:
    minutes, rest = divmod(round(seconds) % 86_400, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def lasting(seconds: float) -> str:
    return f"{seconds:g} s" if seconds % 60 else f"{seconds / 60:g} min"
