"""The formats and the width that a user asks of figures. This needs no Matplotlib."""

from collections.abc import Iterable
from typing import NamedTuple

from kershaw.errors import SettingsError

FORMATS = ("png", "pdf", "svg")
WIDTHS = {"column": 3.4, "page": 7.0}  # inches, as in most journals of two columns


class Sheet(NamedTuple):
    """How figures are saved: a file for each of the `formats`, as wide as a column or a page."""

    formats: tuple[str, ...]
    width: str

    @classmethod
    def of(cls, formats: str | Iterable[str] = "png", width: str = "page") -> "Sheet":
        """Check a user's choice. The formats are a list, or text such as "pdf,svg"."""
        listed = formats.split(",") if isinstance(formats, str) else formats
        names = [str(x).strip(" .").lower() for x in listed] if isinstance(listed, Iterable) else []
        if not names or not set(names) <= set(FORMATS):
            raise SettingsError(f"the figures' format must be png, pdf or svg, not {formats!r}")
        if not (isinstance(width, str) and width in WIDTHS):
            raise SettingsError(f'the figures\' width must be "column" or "page", not {width!r}')
        return cls(tuple(dict.fromkeys(names)), width)
