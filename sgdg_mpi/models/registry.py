"""The models by their name in an input, each a function that lists one species' terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from sgdg_mpi.config.kinds import MODEL_KINDS, ModelKind
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.models.definitions import Term
from sgdg_mpi.models.transport import transport
from sgdg_mpi.models.vlasov import vlasov

Model = Callable[[Problem, Species], Iterable[Term]]

MODELS: dict[str, Model] = {"transport": transport, "vlasov": vlasov}


def register_model(name: str, terms: Model, has_velocities: bool = True) -> None:
    """Let inputs say `model: name`. Every rank must call this before it reads the input.

    Args:
        name: A word in lower case, with hyphens in place of spaces and underscores.
        terms: The function that lists one species' terms.
        has_velocities: Whether the model takes the keys of `vlasov`, or else those of `transport`.
    """
    if name in MODELS:
        raise ValueError(f'there is a model named "{name}" already')
    MODEL_KINDS[name] = ModelKind(has_velocities)
    MODELS[name] = terms
