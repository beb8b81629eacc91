"""A snapshot gives back exactly what was stored, or says that it cannot."""

import zlib

import h5py
import numpy as np
import pytest
from made_up import made_up, write_made_up

from sgdg_mpi.errors import DamagedSnapshotError, SnapshotError
from sgdg_mpi.output.snapshots.reader import (
    check_share,
    list_snapshots,
    read_header,
    read_snapshot,
    read_state,
)

WRITE_IN_PARTS = """
import sys
from pathlib import Path
from mpi4py import MPI
from made_up import made_up
from sgdg_mpi.output.snapshots.writer import write_snapshot
from sgdg_mpi.parallel.mpi.communicator import Communicator
comm = Communicator(MPI.COMM_WORLD)
parts = [[], [0, 1, 5, 9, 10, 11], [2, 3, 4, 6, 7, 8, *range(12, 19)]]
write_snapshot(comm, Path(sys.argv[1]), *made_up(parts[comm.rank]))
"""


@pytest.fixture
def path(tmp_path):
    return write_made_up(tmp_path / "000000.h5")


def contents(state):
    field = state.electric_field
    arrays = [state.space.keys, state.coefficients, field.space.keys, field.coefficients]
    arrays += [state.memory[name] for name in sorted(state.memory)]
    facts = [
        state.time,
        state.step,
        state.elements.tolist(),
        state.space.degree,
        sorted(state.memory),
    ]
    return facts + [(array.shape, array.tobytes()) for array in arrays]


@pytest.mark.parametrize("part", [[], range(3, 11), [0, 2, 3, 4, 9, 18]])
def test_any_elements_come_back_bit_for_bit(path, part):
    assert contents(read_state(path, part)) == contents(made_up(part)[1])


def test_the_whole_comes_back_with_its_problem(path):
    problem, state = read_snapshot(path)
    assert contents(state) == contents(made_up()[1])
    assert [species.mass for species in problem.species] == [1, 4]


def test_the_header_counts_all_species(path):
    header = read_header(path)
    assert (header.time, header.step, header.dofs) == (0.3, 17, 2 * 19 * 9)


@pytest.mark.slow
def test_the_file_does_not_depend_on_the_partition(path, mpirun):
    shared = path.with_name("a:b 100%.h5")
    mpirun(3, "-c", WRITE_IN_PARTS, shared)
    assert shared.read_bytes() == path.read_bytes()


def test_plain_h5py_finds_what_the_manual_describes(path):
    text, state = made_up()
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert file["input"][()].decode() == text
        assert np.array_equal(file["elements"], state.space.nodes)
        assert np.array_equal(file["coefficients"], state.coefficients)
        assert file["checksums"][1, 5] == zlib.crc32(state.coefficients[1, 5].tobytes())
        assert read_header(path).step == 17  # while HDF5 holds its lock on the file


def test_no_flipped_bit_goes_unnoticed(path):
    whole, expected, refused = path.read_bytes(), contents(made_up()[1]), 0
    text = read_header(path).problem.resolved
    random = np.random.default_rng(0)
    for place in range(0, len(whole), 29):
        flipped = bytes([whole[place] ^ 1 << random.integers(8)])
        path.write_bytes(whole[:place] + flipped + whole[place + 1 :])
        try:
            state, problem = read_state(path), read_header(path).problem
        except DamagedSnapshotError as error:
            assert str(path) in str(error)
            refused += 1
        else:  # the bit was padding
            assert (contents(state), problem.resolved) == (expected, text), place
    assert refused > len(whole) / 29 / 2


@pytest.mark.parametrize("kept", [0, 0.001, 0.3, 0.9999])
def test_a_file_cut_short_is_damaged(path, kept):
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(DamagedSnapshotError, match=r"000000\.h5 is damaged"):
        read_header(path)


def test_a_share_that_never_reached_the_disk_is_found_by_its_reader(path):
    with h5py.File(path, "r+") as file:
        file["coefficients"][:, 18] = file["checksums"][:, 18] = 0
    check_share(path, 0, 2)
    with pytest.raises(DamagedSnapshotError, match="element 18"):
        check_share(path, 1, 2)


def test_what_is_not_damage_is_not_called_so(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    h5py.File(path.with_name("other.h5"), "w").close()
    for name, words in [
        (path.name, "version 99.*later release"),
        ("other.h5", "not a snapshot"),
        ("absent.h5", "No such file"),
    ]:
        with pytest.raises(SnapshotError, match=words) as caught:
            read_header(path.with_name(name))
        assert not isinstance(caught.value, DamagedSnapshotError)


@pytest.mark.parametrize("kind", ["link", "external", "filter"])
def test_a_snapshot_cannot_reach_other_files_or_filters(path, kind):
    other = write_made_up(path.with_name("other.h5"))
    values = made_up()[1].coefficients
    with h5py.File(path, "r+") as file:
        del file["coefficients"]
        if kind == "link":
            file["coefficients"] = h5py.ExternalLink(other, "coefficients")
        elif kind == "external":
            file.create_dataset("coefficients", data=values, external=other.with_suffix(".raw"))
        else:
            file.create_dataset("coefficients", data=values, compression="gzip")
    with pytest.raises(DamagedSnapshotError, match='"coefficients"'):
        read_state(path)


def test_only_numbered_snapshots_are_listed_and_in_order(tmp_path):
    assert list_snapshots(tmp_path / "absent") == []
    folder = tmp_path / "snapshots"
    folder.mkdir()
    for name in ["1000000.h5", "999999.h5", "000002.h5", ".000003.h5.partial", "copy.h5"]:
        (folder / name).touch()
    expected = [folder / name for name in ["000002.h5", "999999.h5", "1000000.h5"]]
    assert list_snapshots(tmp_path) == list_snapshots(folder) == expected
