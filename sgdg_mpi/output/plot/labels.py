"""Names of axes and quantities, set as mathematics."""

from __future__ import annotations

import re

from sgdg_mpi.output.views import View

SYMBOLS = {
    "delta_f": r"\delta f",
    "density": "n",
    "current": "J",
    "temperature": "T",
    "potential": r"\phi",
}
PER_SPECIES = ("density", "current", "temperature")


def plain(text: str) -> str:
    """Escape user text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(name: str) -> str:
    """An axis's name, set as mathematics if it is a letter with at most an index."""
    if match := re.fullmatch(r"(v)([xyz])|([A-Za-z])_?([0-9]*)", name):
        letter, index = match[1] or match[3], match[2] or match[4]
        return f"${letter}_{{{index}}}$" if index else f"${letter}$"
    return plain(name)


def view_label(view: View) -> str:
    """A view's title, such as `ions: ∫ f dy at vy = 0`."""
    word, _, direction = view.key.partition("_")
    symbol = SYMBOLS.get(view.key) or SYMBOLS.get(word, word) + f"_{direction}" * bool(direction)
    if view.integrated:
        label = f"∫ ${symbol}$ " + " ".join(f"d{axis_label(axis)}" for axis in view.integrated)
    else:
        label = f"{word} " * (word in PER_SPECIES) + f"${symbol}$"
    if view.cut:
        label += " at " + ", ".join(f"{axis_label(a)} = {x:.3g}" for a, x in view.cut.items())
    return f"{plain(view.species)}: {label}" if view.species else label
