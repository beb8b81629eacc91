"""Exports a series of snapshots, reading them one at a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack
from pathlib import Path

from sgdg_mpi.output.drafts import replacing
from sgdg_mpi.output.export import gridded, openpmd, xdmf
from sgdg_mpi.output.export.hdf5 import Draft, drafted
from sgdg_mpi.output.export.meshes import choose_counts, in_ascii, meshes
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.output.views import Selection, solution_key

SUFFIXES = {"hdf5": ".h5", "openpmd": ".openpmd.h5"}


def export(
    read_series: Callable[[], Iterable[tuple[int, Solution]]],
    selection: Selection,
    directory: Path,
    formats: Collection[str],
) -> list[Path]:
    """Write a series of snapshots in each of `formats`, and return the paths of the files.

    The files of an earlier export stay until the new ones are complete.

    Args:
        read_series: A function that yields each snapshot's number and solution. It is called twice:
            first to choose the points, since the last snapshot may need more than the first.
        selection: What to export of each snapshot.
        directory: Where to write.
        formats: Keys of `SUFFIXES`. With `hdf5`, XDMF files that describe it are written too.
    """
    counts = choose_counts((solution for _, solution in read_series()), selection)
    paths: dict[str, Path] = {}
    files: dict[str, Draft] = {}
    times = []
    with ExitStack() as stack:
        for number, solution in read_series():
            arrays = meshes(solution, selection, counts)
            if not files:
                default = "results" if selection.is_default else solution_key(solution)
                stem = in_ascii(selection.stem(default))
                paths = {form: directory / (stem + SUFFIXES[form]) for form in formats}
                files = {form: stack.enter_context(drafted(path)) for form, path in paths.items()}
            times.append(solution.time)
            if "hdf5" in files:
                gridded.append(files["hdf5"].file, solution.time, arrays)
            if "openpmd" in files:
                openpmd.append(files["openpmd"].file, number, solution.time, solution.step, arrays)
            for file in files.values():
                file.check()
    written = list(paths.values())
    if "hdf5" in paths:
        for axes, document in xdmf.documents(paths["hdf5"].name, times, arrays).items():
            written.append(directory / f"{stem}.{axes}.xmf")
            with replacing(written[-1]) as draft:
                draft.write_bytes(document)
    return written
