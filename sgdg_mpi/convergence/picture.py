"""The figure of a convergence study."""

from __future__ import annotations

from matplotlib.figure import Figure

from sgdg_mpi.convergence.comparison import Comparison
from sgdg_mpi.output.diagnostics_file import values_of
from sgdg_mpi.output.plot.figures import grid
from sgdg_mpi.output.plot.labels import axis_label, plain


def picture(comparison: Comparison, until: float, is_refined: bool) -> Figure:
    """Draw the column in every run, and the base run's difference from each of the others.

    The times after `until`, when the runs stop agreeing, are shaded. `is_refined` says that the
    base run is that of a refined input.
    """
    time = comparison.base["time"]
    base = values_of(comparison.base, comparison.column)
    label = plain(comparison.column.removeprefix("log_"))
    percentage = f"{100 * comparison.allowed_difference:g}%"
    figure, (curves, gaps) = grid(2, f"{label} holds to {percentage} until $t$ = {until:.4g}")
    for name, values in comparison.refined.items():
        curves.plot(time, values, linewidth=1.2)
        gaps.plot(time, comparison.difference(name), linewidth=1.2, label=axis_label(name))
    name = "the refined input" if is_refined else "the input as it is"
    curves.plot(time, base, "k", linewidth=0.7, label=name)
    if base.min() >= 0 and base.max() > 100 * base[1:].min():
        curves.set_yscale("log", nonpositive="mask")
    gaps.axhline(comparison.allowed_difference, color="k", linestyle="--", linewidth=0.8)
    gaps.set_yscale("log", nonpositive="mask")
    gaps.set_ylim(bottom=1e-4 * comparison.allowed_difference)
    curves.set_ylabel(label)
    gaps.set_ylabel("difference, over the envelope")
    curves.legend(frameon=False)
    if comparison.refined:
        title = "changed" if is_refined else "refined"
        gaps.legend(title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for axes in (curves, gaps):
        axes.axvspan(until, time[-1], color="0.92", zorder=0)
        axes.set(xlabel="$t$", xlim=(time[0], time[-1]))
        axes.grid(alpha=0.3)
    return figure
