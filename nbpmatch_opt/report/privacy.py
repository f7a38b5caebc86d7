"""A design's sentences without the ids and the values of single units, for a report that will be shared.

A saved design holds its notes as plain text, in the words of the release that wrote it. So this works on
the text, and a sentence that names a unit needs a pattern here.
"""

from __future__ import annotations

import re

FEWEST_DESCRIBED = 5  # units: the means of a smaller group come too near to one unit's values

_NAMING = (
    (r"^(Dropped [\d,]+ of [\d,]+ rows for missing values \(.*?\)): .*", r"\1."),
    (r"whose ids \(.*\) the design lacks", "whose ids the design lacks"),
    (r"holds values such as .*, which were read as", "holds text, which was read as"),
    (r"holds digits as text, such as .*, and is matched", "holds digits as text, and is matched"),
    (r"of single precision, as \S+ and \S+ do", "of single precision"),
    (r"not allowed, centered on .*", "not allowed"),
    (r"(forbids?) comparing .*", r"\1 some of the comparisons"),
    (r"^units .* (are in no set|are alone in their sets|are leaves of a unit)", r"some units \1"),
)


def without_units(text: str) -> str:
    for pattern, replacement in _NAMING:
        text = re.sub(pattern, replacement, text, flags=re.DOTALL)
    return text
