"""Names of axes and quantities, set as mathematics."""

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
PER_SPECIES = ("density", "current", "temperature", "heat_flux")


def plain(text: str) -> str:
    """Escape user text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(name: str) -> str:
    """An axis's name, set as mathematics if it is a letter with at most an index."""
    if name == "omega":
        return r"$\omega$"
    if match := re.fullmatch(r"([vk])([xyz])|([A-Za-z])_?([0-9]*)", name):
        letter, index = match[1] or match[3], match[2] or match[4]
        return f"${letter}_{{{index}}}$" if index else f"${letter}$"
    return plain(name)


def view_label(view: View) -> str:
    """A view's title, such as `ions: ∫ f dy at vy = 0`."""
    return label_of(view.key, view.species, view.cut, view.integrated)


def label_of(key: str, species: str, cut: Mapping[str, float], integrated: Sequence[str]) -> str:
    """The title of a quantity, after some cuts and integrals."""
    word, direction = (key, "") if key in SYMBOLS or "_" not in key else key.rsplit("_", 1)
    symbol = SYMBOLS.get(word, word) + f"_{direction}" * bool(direction)
    if integrated:
        label = f"∫ ${symbol}$ " + " ".join(f"d{axis_label(axis)}" for axis in integrated)
    else:
        label = f"{word.replace('_', ' ')} " * (word in PER_SPECIES) + f"${symbol}$"
    if cut:
        label += " at " + ", ".join(f"{axis_label(a)} = {x:.3g}" for a, x in cut.items())
    return f"{plain(species)}: {label}" if species else label
