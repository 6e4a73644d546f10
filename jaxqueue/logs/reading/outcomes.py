"""Tells the customers who were served from those who left, however a log marks them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxqueue.logs.log import ABANDONED, NEVER_QUEUED
from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.times import Values
from jaxqueue.logs.wording import column_option, count, quoted

Rows = Bool[np.ndarray, " rows"]

# The first pattern that an outcome's words match gives the reason for leaving its rows out.
_REASONS = (
    (r"\b(not|non|no) abandon", None),
    (r"phantom", "a phantom call"),  # Telephone systems record calls that nobody made.
    (r"no ?show|did not (attend|come|show|arrive)|^dna$", "a no-show"),
    (r"balk|blocked|turned away|queue full|abandon\w* in ivr|ivr abandon", NEVER_QUEUED),
    (
        r"abandon|^aban$|reneg|unserved|unanswered|no ?answer|not (served|answered|seen)|lwbs|^dnw$|"
        r"(did not|didn t) wait|left (without|before|(the )?(queue|line))|walk(ed)? ?(out|away|off)|gave up|missed",
        ABANDONED,
    ),
)
# These can also befall a customer who is being served.
_CUT_SHORT = r"\bhang|\bhung|cancel"
_UNFINISHED = r"^(pending|waiting|queued|in queue|requeued|running|in progress|in service|ongoing|suspended)$"
_UNDO = f"If nobody left unserved, pass {column_option('outcome', None)}."
_YES = {"y", "yes", "true", "t", "1", "x", "ja", "si", "sí", "oui", "sim", "wahr", "vrai"}
_NO = {"n", "no", "false", "f", "0", "nein", "non", "não", "falsch", "faux", ""}


def is_flag(cells: np.ndarray) -> bool:
    """Whether a column holds only yes and no."""
    return {_plain(cell) for cell in set(cells.tolist())} <= _YES | _NO


def speaks(cells: np.ndarray) -> bool:
    """Whether a column has any word for a customer who was not served."""
    pattern = "|".join([*(pattern for pattern, _ in _REASONS), _CUT_SHORT])
    return any(re.search(pattern, " ".join(names.words(cell))) for cell in set(cells.tolist()))


def _plain(cell: str) -> str:
    return cell.casefold().removesuffix(".0")


def marked(name: str, cells: np.ndarray, services: Values, timed: bool, notes: list[str]) -> Iterator[tuple[Rows, str]]:
    """The rows that a column of outcomes sets apart, with the reason.

    `timed` says that the services come from recorded starts, and so cannot be lengths that were only planned.
    """
    codes, found = pd.factorize(cells.astype(object))
    served = services > 0
    share_served = np.bincount(codes, served) / np.bincount(codes)
    if is_flag(found) and (means_served := names.flag(name)) is not None:
        yes = np.array([_plain(word) in _YES for word in found])[codes]
        yield (~yes & ((cells != "") | ~served) if means_served else yes), ABANDONED
        return
    reasons, guessed = np.full(len(found), "", dtype=object), []
    for at, word in enumerate(found):
        text = " ".join(names.words(word))
        if matches := [reason for pattern, reason in _REASONS if re.search(pattern, text)]:
            reasons[at] = matches[0] or ""
        elif re.search(_UNFINISHED, text) and (share_served[at] == 0 or np.mean(codes == at) < 0.5):
            reasons[at] = "not finished when the log was written"
        elif re.search(_CUT_SHORT, text):
            rows = codes == at
            usually_served = (timed and "cancel" in text) or (share_served[at] > 0.5 and (timed or rows.mean() > 0.5))
            yield (rows & ~served if usually_served else rows), ABANDONED
        elif word and share_served[at] == 0 and len(found) <= 30:
            reasons[at] = ABANDONED
            guessed.append(word)
    if guessed:
        notes.append(f"Took {quoted(guessed)} in {name!r} to mean unserved, since no such row has a service. {_UNDO}")
    for reason in filter(None, dict.fromkeys(reasons)):
        yield (reasons == reason)[codes], reason


def without_service(blank: Rows, services: Values, waits: Values | None, kept: Rows, notes: list[str]) -> Rows:
    """The rows that no outcome marks, but whose service is `blank`, or a zero that stands for none."""
    found = blank & kept
    zero = kept & (services == 0) & (False if waits is None else waits > 0)
    lengths = services[kept & (services > 0)]
    if zero.sum() > 1 and len(steps := np.diff(np.unique(np.round(lengths, 6)))):
        # Where rounding makes the zeros, the next few ticks are as common.
        found |= zero & (np.sum(lengths <= 3.5 * steps.min()) < zero.sum() / 3)
    if found.any():
        notes.append(f"Took {count(int(found.sum()), 'row')} without a service to have left unserved. {_UNDO}")
    return found
