"""The tables by which results show themselves in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

# Jupyter would typeset whatever stands between two dollar signs, even in a problem's name.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def html_table(
    rows: Iterable[Sequence[str]], header: Sequence[str] = (), notes: Iterable[str] = ()
) -> str:
    """A table in HTML, with a paragraph below it for each note. All text is escaped.

    The first entry of each row is its heading.
    """
    head = "".join(_cell("th", text) for text in header)
    body = "".join(_row(*row) for row in rows)
    thead = f"<thead><tr>{head}</tr></thead>" if header else ""
    table = f"<table>{thead}<tbody>{body}</tbody></table>"
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f'<div class="{_NO_MATHEMATICS}">{table}{paragraphs}</div>'


def _row(heading: str, *entries: str) -> str:
    cells = "".join(_cell("td", text) for text in entries)
    return f"<tr>{_cell('th', heading)}{cells}</tr>"


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{escape(text)}</{tag}>'
