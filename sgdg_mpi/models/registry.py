"""The models by their name in an input, each a function that lists its terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.models.definitions import Term
from sgdg_mpi.models.transport import transport
from sgdg_mpi.models.vlasov import vlasov

MODELS: dict[str, Callable[[Problem, Species], Iterable[Term]]] = {
    "transport": transport,
    "vlasov": vlasov,
}
