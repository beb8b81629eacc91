"""The defaults and the rules of the sections `collisions` and `collides_with`.

As in `rules`, which calls these functions, an invalid value or section is None.
"""

from __future__ import annotations

from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.schema import Collisions, Input, Partner
from sgdg_mpi.formulas.hints import listed, suggest


def collision_sections(given: Input) -> dict[Key, Collisions | Partner]:
    """Return the shared `collisions`, each species' own, and each partner's, by their keys."""
    sections: dict[Key, Collisions | Partner | None] = {("collisions",): given.collisions}
    for name, species in given.species.items():
        if species:
            sections["species", name, "collisions"] = species.collisions
            for other, partner in species.collides_with.items():
                sections["species", name, "collides_with", other] = partner
    return {key: section for key, section in sections.items() if section}


def complete_collisions(given: Input) -> None:
    """Give each operator one name, and a heat bath its default temperature."""
    for section in collision_sections(given).values():
        if section.kind == "lenard-bernstein":
            section.kind = "dougherty"
        elif isinstance(section, Collisions) and section.kind == "relaxation":
            section.theta = section.theta or 1.0


def check_collisions(given: Input, faults: Faults) -> None:
    """Check each section against what its kind of operator needs."""
    for key, section in collision_sections(given).items():
        _check_rate(key, section, faults)
        if section.kind not in ("bgk", "dougherty"):
            continue
        if isinstance(section, Partner):
            _check_partner(given, key, section, faults)
        elif section.theta:
            cause = f"is for kind: relaxation; {section.kind} takes the local temperature"
            faults.add((*key, "theta"), cause)
        if given.grid and given.grid.degree == 1:
            cause = f"{section.kind} needs grid.degree 2 or more, so that it can conserve energy"
            faults.add((*key, "kind"), cause)


def _check_rate(key: Key, section: Collisions | Partner, faults: Faults) -> None:
    """Check that a section has exactly one of `tau` and `rate`."""
    if faults.touches(*key, "tau") or faults.touches(*key, "rate"):
        return
    if section.tau is None and section.rate is None:
        faults.add_once((*key, "tau"), "is missing: give tau, or rate, which is 1 / tau")
    elif section.tau is not None and section.rate is not None:
        cause = "cannot stand with tau, which is 1 / rate: remove one, or set it to null"
        faults.add((*key, "rate"), cause)


def _check_partner(given: Input, key: Key, section: Partner, faults: Faults) -> None:
    """Check that the partner is another species, which has the same operator in return or none."""
    _, name, _, other = key
    others = [each for each in given.species if each != name]
    if other == name:
        faults.add(key, f"is the species itself: write species.{name}.collisions")
    elif other not in others:
        hint = suggest(other, others) or (f" (the others are {listed(others)})" if others else "")
        faults.add(key, f"is not a species{hint}")
    elif given.species[other] and name < other:
        in_return = given.species[other].collides_with.get(name)
        if in_return and in_return.kind and in_return.kind != section.kind:
            cause = f"is {section.kind}, and species.{other}.collides_with.{name} has"
            reason = "a pair conserves energy only under one operator"
            faults.add((*key, "kind"), f"{cause} {in_return.kind}: {reason}")
