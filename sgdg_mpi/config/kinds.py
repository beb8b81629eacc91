"""The names that the keys `model` and `field` accept, and what each one can do.

The checks of the input ask these tables for a property, such as `is_electromagnetic`, instead of
comparing with a name, such as "maxwell". So they also hold for a model or a field that a user adds.
`models.registry` and `fields.registry` hold the code behind each name, and insert an entry into
these tables when a new name is registered.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelKind:
    """What the input of a model looks like.

    A model that `has_velocities` lives in phase space, and takes the keys of `model: vlasov`.
    Any other takes the keys of `model: transport`.
    """

    has_velocities: bool = True


@dataclass(frozen=True)
class FieldKind:
    """What a self-consistent field can do. The defaults describe an electrostatic field.

    Attributes:
        exists: Whether there is a field at all.
        is_current_driven: Whether the current drives the field, which then needs a periodic box.
            Otherwise the charge fixes the field, and each wall needs an electric condition.
        is_electromagnetic: Whether the field has a B, and carries light waves.
        is_gravity: Whether the masses make the field, in place of the charges.
    """

    exists: bool = True
    is_current_driven: bool = False
    is_electromagnetic: bool = False
    is_gravity: bool = False


MODEL_KINDS = {"transport": ModelKind(has_velocities=False), "vlasov": ModelKind()}
FIELD_KINDS = {
    "ampere": FieldKind(is_current_driven=True),
    "poisson": FieldKind(),
    "maxwell": FieldKind(is_current_driven=True, is_electromagnetic=True),
    "gravity": FieldKind(is_gravity=True),
    "none": FieldKind(exists=False),
}


def is_kinetic(model: str | None) -> bool:
    """Whether a model lives in phase space. False for None: a missing or invalid `model`."""
    return model is not None and MODEL_KINDS[model].has_velocities


def is_transport(model: str | None) -> bool:
    """Whether a model has only position axes. False for None: a missing or invalid `model`."""
    return model is not None and not MODEL_KINDS[model].has_velocities


def field_kind(field: str | None) -> FieldKind:
    """Return what a field can do. None, for an absent or invalid key, means `field: none`."""
    return FIELD_KINDS[field or "none"]
