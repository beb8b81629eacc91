"""What `sgdg_mpi.run` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sgdg_mpi.output import notebook

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """The outcome of `sgdg_mpi.run`, which is the same on every rank.

    A result can be used as the path of the run's directory, so `sgdg_mpi.load(result)` opens the
    solution. In a notebook it shows how the run ended, its warnings, and a history.

    Attributes:
        directory: The directory that holds the run's output files.
        summary: The contents of `summary.json`. Its `"status"` is `"finished"` if the run reached
            `time.end`, and `"stopped"` if it ended early.
        diagnostics: The columns of `diagnostics.csv` by name, such as `"time"` and `"mass"`. Each
            is an array with one entry for each row, including the rows from before a resume.
    """

    directory: Path
    summary: dict[str, Any] = field(repr=False)
    diagnostics: dict[str, NDArray[Any]] = field(repr=False)

    def __fspath__(self) -> str:
        return str(self.directory)

    def plot(self, *names: str, time: float | None = None, log: bool | None = None) -> Figure:
        """Return a Matplotlib figure, which a notebook shows in place.

        Args:
            *names: Columns of the diagnostics, such as `"field_energy"`, to draw against time. Or
                quantities, such as `"density"` or `"E_x"`, to draw at one time. The default is the
                solution itself.
            time: Take the quantities from the snapshot nearest to this time, and not the last.
            log: Whether the scale is logarithmic. By default, it is for the fields' energies.
        """
        from sgdg_mpi.output.plot.quick import figure_of

        return figure_of(self.directory, self.diagnostics, names, time, log)

    def _repr_html_(self) -> str:
        from sgdg_mpi.output.plot.figures import as_png

        summary = self.summary
        rows = [
            ("directory", self.directory),
            (summary["status"], f"at t = {summary['time']:g}, after {summary['steps']:,} steps"),
            ("coefficients", f"{summary['dofs']:,}"),
            ("stepping", f"{summary['seconds']['stepping']:.3g} s"),
        ]
        if summary["l2_error"] is not None:
            rows.append(("L2 error", summary["l2_error"]))
        warnings = [f"Warning: {each['message']}" for each in summary["warnings"]]
        html = notebook.table(rows) + notebook.paragraphs([*summary["notes"], *warnings])
        if len(self.diagnostics["time"]) <= 2:
            return html
        has_field = "field_energy" in self.diagnostics and self.diagnostics["field_energy"].any()
        return html + notebook.image(
            as_png(self.plot("field_energy" if has_field else "enstrophy"))
        )
