"""Telling a user that what they ask for is outside the model, and is no slip of spelling."""

import re

QAM = "QAM is outside the model, which has only PSK symbols"
NULL_SUBCARRIERS = (
    "null subcarriers are outside the model, in which every subcarrier carries a symbol for "
    "every user"
)
SECOND_TARGET = "a second target is outside the model, which has one target"

_WORDS = {
    QAM: r"qam",
    NULL_SUBCARRIERS: (
        r"(^|_)(nulls?|guards?|dc|unused|inactive)(_?(sub|sc|carr|tone|band)|$)|"
        r"(active|used|occupied|data)_?(sub|sc$|carr|tone)|(subcarrier|tone|spectral)_?mask"
    ),
    SECOND_TARGET: r"targets|target\w*[2-9]|(second|other|extra|weak)_?target",
}


def outside_model(words: str) -> str | None:
    """The reason, if a key's name or a label asks for something that the model lacks."""
    return next((why for why, found in _WORDS.items() if re.search(found, words.lower())), None)
