"""What the import check cannot see of the package's layout."""

import ast
from collections import Counter
from pathlib import Path

import sgdg_mpi

PACKAGE = Path(sgdg_mpi.__file__).parent
MODULES = [path for path in PACKAGE.rglob("*.py") if not path.name.startswith("__")]


def test_no_two_kernels_share_a_name():
    """The cache finds a kernel by its bare name, in whichever folder it lies."""
    counts = Counter(path.stem for path in MODULES if PACKAGE / "kernels" in path.parents)
    assert len(counts) > 20
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_module_hides_a_public_name():
    """Importing `sgdg_mpi.NAME` would put the module in the place of the function."""
    assert not {path.stem for path in PACKAGE.iterdir()} & set(sgdg_mpi.__all__)


def test_every_module_and_public_class_says_what_it_is():
    silent = [
        f"{path.relative_to(PACKAGE)} {getattr(node, 'name', '')}"
        for path in MODULES
        for tree in [ast.parse(path.read_text())]
        for node in [tree, *(each for each in tree.body if isinstance(each, ast.ClassDef))]
        if not getattr(node, "name", "").startswith("_") and not ast.get_docstring(node)
    ]
    assert silent == []
