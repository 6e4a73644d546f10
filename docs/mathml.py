"""Typesets the manual's mathematics as MathML while it is built, so the site needs no script. It is not a page."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_MENDS = [
    # TeX stretches a bracket only after \left or \right, while MathML stretches all of them.
    (r"<mo>(?=&#x000(?:28|29|5B|5D|2F);)", '<mo stretchy="false">'),
    # Chromium all but hides a bar over a letter, which turns a survival function into a distribution function.
    (r"<mover><mrow>(<mi>\w</mi>)</mrow><mo[^>]*>&#x000AF;</mo></mover>", r'<mrow class="barred">\1</mrow>'),
    # A prime is raised already, so as a superscript it would be raised twice.
    (r"<msup>(<m[io][^>]*>[^<]*</m[io]>)(<mi>&#x0203[23];</mi>)</msup>", r"<mrow>\1\2</mrow>"),
]


def on_page_content(content: str, **_: Any) -> str:
    return _FORMULA.sub(_typeset, content)


def _typeset(formula: re.Match[str]) -> str:
    tag, latex = formula.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    # The converter passes a command that it does not know through as text.
    if "\\" in mathml:
        raise ValueError(f"This formula has a command that latex2mathml does not know: {latex}")
    for pattern, replacement in _MENDS:
        mathml = re.sub(pattern, replacement, mathml)
    return f'<{tag} class="formula">{mathml}</{tag}>'
