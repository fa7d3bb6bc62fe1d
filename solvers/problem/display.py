"""How the public objects print, in a terminal and in a notebook."""

import html
import math
import textwrap
import warnings
from typing import Any, ClassVar, NamedTuple

import numpy as np

from solvers.problem.errors import InputWarning

_WIDTH, _MOST_CHARACTERS, _MOST_NUMBERS = 96, 1000, 12


class Summary(NamedTuple):
    """A sentence, and the few fields that matter most. NaN, None and empty fields are left out."""

    sentence: str
    fields: dict[str, Any]


class Summarised:
    """Prints as its `_summary`. A dataclass that inherits this must set `repr=False`.

    `_outcome` names the attribute that says whether all went well, if there is one.
    """

    _outcome: ClassVar[str] = ""

    def __bool__(self) -> bool:
        """Always true, as in every release. So `assert gate` cannot fail, and gets a warning."""
        if self._outcome and not getattr(self, self._outcome):
            name = type(self).__name__
            message = f"This {name} counts as true, but its .{self._outcome} is False. Test that."
            warnings.warn(message, InputWarning, stacklevel=2)
        return True

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        headline, fields = self._shown()
        width = min(max(map(len, fields), default=0), _WIDTH // 4)
        rows = (
            textwrap.fill(f"  {name:<{width}}  {text}", _WIDTH, subsequent_indent=" " * (width + 4))
            for name, text in fields.items()
        )
        return "\n".join([*textwrap.wrap(headline, _WIDTH, subsequent_indent="  "), *rows])

    def _repr_html_(self) -> str:
        headline, fields = self._shown()
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(name)}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in fields.items()
        )
        return f"<p>{html.escape(headline)}</p><table>{rows}</table>"

    def _shown(self) -> tuple[str, dict[str, str]]:
        sentence, fields = self._summary()
        name = next(kind for kind in type(self).__mro__ if "_summary" in vars(kind)).__name__
        texts = {field: _text(value) for field, value in fields.items()}
        headline = textwrap.shorten(f"{name}: {sentence}", _MOST_CHARACTERS, placeholder=" ...")
        return headline, {field: text for field, text in texts.items() if text}


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        numbers = [_text(number) for number in value.ravel()[:_MOST_NUMBERS].tolist()]
        return " ".join(numbers) + (" ..." if value.size > _MOST_NUMBERS else "")
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    text = "" if value is None else str(value)
    return "" if text == "nan" else text
