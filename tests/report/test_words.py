import pytest

from jaxqueue.report import words


@pytest.mark.parametrize(
    ("time", "unit", "text"),
    [(124.4, "s", "124 s"), (600, "s", "10.0 min"), (0.5, "h", "0.500 h"), (12345.6, None, "12,346"), (0, "s", "0 s")],
)
def test_a_time_is_told_in_a_unit_that_suits_it(time, unit, text):
    assert words.Unit.suiting(time, unit)(time).split() == text.split()


def test_neighbouring_lines_are_joined():
    assert words.spans([9, 3, 7, 8]) == ["3", "7–9"]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (
            "Read 'In' as hh.mm. If they are plain numbers, pass --unit.",
            "Read 'In' as hh.mm.",
        ),
        ("It stopped. Raise --rtol, or fix the work with --paths.", "It stopped."),
        ("Read 'a. b --c' as seconds since 1970.", None),
        ("Work piles up. Check the units.", None),
    ],
)
def test_only_advice_on_flags_is_left_out(text, kept):
    assert words.without_flags(text) == (kept or text)
