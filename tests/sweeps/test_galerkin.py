"""The sweep kernels against a slow Galerkin assembly, on random sets of elements."""

import platform

import pytest
from reference.random_operators import relative_error

from sgdg_mpi.parallel.mpi.communicator import Communicator

# Every case compiles up to 15 kernels, so the rarer ones keep to "general" or "constant" factors.
CASES = [
    *((degree, 2, "all") for degree in (1, 2, 3)),
    *((degree, 2, "general") for degree in (4, 5)),
    *((2, dimensions, "all") for dimensions in (1, 3, 4)),
    *((degree, dimensions, "constant") for degree, dimensions in [(3, 4), (2, 5), (2, 6)]),
]


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "dimensions", "kinds"), CASES)
@pytest.mark.exhaustive_cases("1-2-all", "4-2-general")
def test_sums_of_kronecker_products_are_the_galerkin_operator(degree, dimensions, kinds):
    for seed in range(12):
        assert relative_error(seed, degree, dimensions, Communicator(), kinds) < 1e-12, seed


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "seeds"), [(2, 20), (3, 8), (5, 3)])
@pytest.mark.exhaustive_cases("5-3", "2-20")
def test_any_partition_gives_the_galerkin_operator(mpirun, ranks, seeds):
    cases = ["2,1", "3,2", "2,3"]
    done = mpirun(ranks, "-m", "reference.random_operators", seeds, *cases, timeout=240)
    errors = [float(line) for line in done.stdout.split()]
    assert len(errors) == len(cases)
    assert max(errors) < 1e-12


HASWELL = """
import numba
from reference.random_operators import relative_error
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.mpi.communicator import Communicator

print(max(relative_error(seed, 3, 2, Communicator(), "general") for seed in range(10)))
kernel = specialise("descend", p=4, stride=0, lanes=8, columns=8, carried=4, ancestry=0)
fresh = numba.njit(kernel._compiled()._sig)(kernel.module.kernel)  # a cached kernel has no listing
print(*fresh.inspect_asm().values())
"""


@pytest.mark.exhaustive
@pytest.mark.skipif(platform.machine() != "x86_64", reason="Haswell is an x86 CPU")
def test_kernels_are_right_and_vectorised_without_avx512(mpirun):
    cpu = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    error, *listing = mpirun(None, "-c", HASWELL, env=cpu, timeout=240).stdout.splitlines()
    assert float(error) < 1e-12
    assert sum("vfmadd" in line and "%ymm" in line for line in listing) > 50
    assert not any("%zmm" in line for line in listing)
