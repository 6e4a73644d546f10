"""Numbers and sentences as a reader would have them."""

import math
import re
from dataclasses import dataclass

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
DAY = SECONDS["d"]
_NAMES = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}


@dataclass(frozen=True)
class Unit:
    """A unit to show times in. `factor` turns the log's times into it."""

    symbol: str | None
    factor: float = 1.0

    @classmethod
    def suiting(cls, time: float, symbol: str | None) -> "Unit":
        """The largest unit, from the log's own upwards, in which `time` is at least 3."""
        if symbol is None:
            return cls(None)
        factors = {name: SECONDS[symbol] / size for name, size in SECONDS.items()}
        best = [name for name, factor in factors.items() if name == symbol or (factor < 1 and time * factor >= 3)][-1]
        return cls(best, factors[best])

    @property
    def name(self) -> str:
        return _NAMES[self.symbol] if self.symbol else "time units"

    def __call__(self, time: float, digits: int = 3) -> str:
        return number(time * self.factor, digits) + (f"\N{NO-BREAK SPACE}{self.symbol}" if self.symbol else "")

    def between(self, low: float, high: float) -> str:
        """Two digits, or as many more as tell the ends apart."""
        digits = next((digits for digits in (2, 3, 4) if self(low, digits) != self(high, digits)), 2)
        return f"{number(low * self.factor, digits)} to {self(high, digits)}"


def number(value: float, digits: int = 3) -> str:
    """To `digits` significant digits or to the nearest whole, whichever is finer."""
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def percent(change: float) -> str:
    """A signed change. A wait that is left is never rounded to a cut of 100%."""
    text = "-99% or more" if -1 < change < -0.995 else f"{change:+,.0%}"
    return text.replace("-", "\N{MINUS SIGN}")


def spelled_out(text: str, but: str) -> str:
    """Shows control characters, marks that reverse the text, and bytes of a file name that are no text."""
    return "".join(letter if letter.isprintable() or letter in but else repr(letter)[1:-1] for letter in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def run_length(customers: int | None) -> str:
    return f"{count(customers, 'customer')}, starting empty" if customers else "steady state"


def overloaded(load: float) -> bool:
    """Whether there is no steady state. Rounding may put a load of 1 a little below it."""
    return load >= 1 - 1e-6


def missing_wait(load: float) -> str:
    """Why a steady state has no figure."""
    return "grows without end" if overloaded(load) else "too near overload to tell"


def figure(value: float) -> str:
    """Four significant digits, without an exponent at everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def estimate(mean: float, stderr: float) -> str:
    """A mean and its standard error, to the error's second digit."""
    if not stderr > 1e-6 * abs(mean) or not math.isfinite(mean + stderr):
        return f"{figure(mean)} ± {stderr:.1g}"
    decimals = max(0, 1 - math.floor(math.log10(stderr)))
    return f"{mean:,.{decimals}f} ± {stderr:,.{decimals}f}" if decimals < 8 else f"{mean:.3e} ± {stderr:.1e}"


def without_flags(text: str) -> str:
    """Drops a last sentence of advice on flags or arguments, which the reader cannot set. Quoted text is the log's."""
    return re.sub(r"""(?<=\.) [^.'"]* (?:--|`)[a-z][^.'"]*(?:\([^()]* in Python\))?\.$""", "", text)


def spans(lines: list[int]) -> list[str]:
    """Line numbers, with neighbours joined: 3, 7–9."""
    found: list[list[int]] = []
    for line in sorted(lines):
        if found and line <= found[-1][1] + 1:
            found[-1][1] = line
        else:
            found.append([line, line])
    return [str(first) if first == last else f"{first}–{last}" for first, last in found]
