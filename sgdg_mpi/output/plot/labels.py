"""Labels for axes and quantities, in Matplotlib's notation for mathematics."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from sgdg_mpi.output.views import View

SYMBOLS = {
    "delta_f": r"\delta f",
    "density": "n",
    "current": "J",
    "temperature": "T",
    "potential": r"\phi",
    "heat_flux": "q",
}
# The moments whose titles spell out their name before the symbol.
SPELLED_OUT = ("density", "current", "temperature", "heat_flux")


def plain(text: str) -> str:
    """Escape user text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(name: str) -> str:
    """Return an axis's label: as mathematics if its name is a letter with at most an index."""
    if name == "omega":
        return r"$\omega$"
    if match := re.fullmatch(r"([vk])([xyz])|([A-Za-z])_?([0-9]*)", name):
        letter = match[1] or match[3]
        index = match[2] or match[4]
        return f"${letter}_{{{index}}}$" if index else f"${letter}$"
    return plain(name)


def view_label(view: View) -> str:
    """Return a view's title, such as `ions: ∫ f dy at vy = 0`."""
    key = view.key.replace("E_", "g_") if view.is_gravity else view.key
    return label_of(key, view.species, view.cut, view.integrated)


def label_of(key: str, species: str, cut: Mapping[str, float], integrated: Sequence[str]) -> str:
    """Return the title of the quantity `key` of a species, after some cuts and integrals."""
    word, direction = (key, "") if key in SYMBOLS or "_" not in key else key.rsplit("_", 1)
    if key.startswith("E_"):  # in transport, an axis may have any name
        word, direction = "E", key[2:].replace("_", r"\_")
    symbol = SYMBOLS.get(word, word)
    if direction:
        symbol += f"_{direction}" if len(direction) == 1 else f"_{{{direction}}}"
    if integrated:
        label = f"∫ ${symbol}$ " + " ".join(f"d{axis_label(axis)}" for axis in integrated)
    elif word in SPELLED_OUT:
        label = f"{word.replace('_', ' ')} ${symbol}$"
    else:
        label = f"${symbol}$"
    if cut:
        label += " at " + ", ".join(f"{axis_label(a)} = {x:.3g}" for a, x in cut.items())
    return f"{plain(species)}: {label}" if species else label
