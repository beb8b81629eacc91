"""The HTML by which results show themselves in a notebook."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Return a table. A float gets six digits, and None an empty cell."""

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (f"{c:.6g}" if isinstance(c, float) else "" if c is None else c for c in cells)
        style = 'style="text-align: left"'
        return f"<tr>{''.join(f'<{tag} {style}>{escape(str(t))}</{tag}>' for t in texts)}</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def paragraphs(texts: Iterable[str]) -> str:
    """Return each text as a paragraph."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def image(png: bytes) -> str:
    """Return a picture that needs no file, so that it stays in a saved notebook."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img src="{source}" style="max-height: 28em; max-width: 100%">'
