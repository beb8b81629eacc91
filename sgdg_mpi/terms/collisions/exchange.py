"""The momentum and the energy that colliding species exchange, at each point in position.

With rates r, a pair of species relaxes towards one drift U and one temperature T* (Haack, Hauck and
Murillo, J. Stat. Phys. 168 (2017), 826). For V velocity axes,

    U = sum(r m n u) / sum(r m n),    T* = sum(r n (T + m |u - U|^2 / V)) / sum(r n).

Let a = r m n and A = r n for one species, and b and B likewise for its partner, whose moments have
a prime. The species then gains momentum and heat at the rates

    alpha (u' - u),    alpha = a b / (a + b),
    beta V (T' - T) / 2 + share alpha |u' - u|^2,    beta = gamma A B / (A + B).

Under `bgk`, gamma = 1 and share = (A / (A + B) + b / (a + b)) / 2. Under `dougherty`, gamma = 2 and
share = A / (A + B). The two shares of a pair add up to 1.

The *imbalance* z is each species' momentum and energy in the frame of the common drift, less what
the species would have in equilibrium. It adds up to 0 over the species, and obeys

    z' = J z + q,    (J z)_s = sum over j of (k_js z_j - k_sj z_s).

The *transfer rates* are k_sj = alpha / (m n) for the momentum, and beta / n for the energy. The
*friction* q is quadratic in the drifts, and moves only energy.

Arrays end in the axes (cells, points). An imbalance has the shape (species, V + 1, ...), with the
energy last. Transfer rates have the shape (2, species, species, ...), for momentum and for energy.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.models.definitions import MutualCollisions
from sgdg_mpi.terms.collisions.rates import local_rate
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.functions import LocalFunction
from sgdg_mpi.terms.observed.moments import Gas, Sample

_LEAST_SHARE = 1e-9  # a species counts as having at least this share of the density at a point
_TINY = 1e-100  # added to densities and rates, so that no quotient is 0 / 0


class Exchange:
    """The collisions within a group of species, which are numbered from 0 here.

    Attributes:
        species: Their indices in the problem.
        functions: The given rates r_sj, by (s, j). Those with j = s are a species' own collisions.
        partners: For each species, all j for which it has a rate, given or not.
    """

    def __init__(self, problem: Problem, group: MutualCollisions, feedback: Feedback) -> None:
        self.feedback = feedback
        self.species = group.species
        self.is_dougherty = group.kind == "dougherty"
        self.masses = np.array([problem.species[s].mass for s in group.species])[:, None, None]
        self.functions = {
            (s, j): LocalFunction(
                problem,
                f"{each.key}.{each.given}",
                problem.resolve(each.rate, problem.species[group.species[s]]),
            )
            for (s, j), each in group.sides.items()
        }
        linked = {*self.functions, *(pair[::-1] for pair in self.functions)}
        self.partners = [sorted(j for i, j in linked if i == s) for s in range(len(self.species))]
        self.reaches = np.array([
            [v.reach for v in problem.species[s].axes[problem.positions :]] for s in group.species
        ]).max(axis=0)[:, None, None]  # fmt: skip
        self._latest: Mixture | None = None

    def at(self, sample: Sample, time: float) -> Mixture:
        """Return the group at the points of a sample. The latest result is kept."""
        if self._latest is None or self._latest.sample is not sample:
            self._latest = Mixture(self, sample, time)
        return self._latest

    def total_rate(self, s: int, sample: Sample, time: float) -> Floats:
        """Return the sum of the rates of the species `s`."""
        return np.asarray(self.at(sample, time).rates[s].sum(axis=0))


class Target(NamedTuple):
    """The `drifts` U and the `variance` T* / m of a species with one partner.

    `share` is that partner's share of the species' total rate.
    """

    share: Floats
    drifts: Floats
    variance: Floats


class Mixture:
    """The species of an `Exchange`, at the points of a `sample`."""

    def __init__(self, exchange: Exchange, sample: Sample, time: float) -> None:
        self._exchange = exchange
        self.sample = sample
        self._time = time
        self.gases: Sequence[Gas] = [sample.gases[s] for s in exchange.species]
        self.conserved = np.array([gas.conserved for gas in self.gases])
        density = self.conserved[:, 0]
        self.densities = np.maximum(density, _LEAST_SHARE * abs(density).sum(axis=0) + _TINY)
        self._mass_densities = exchange.masses * self.densities

    @cached_property
    def rates(self) -> Floats:
        """r_sj, (species, species, ...)."""
        exchange = self._exchange
        count = len(self.gases)
        rates = np.zeros((count, count, *self.sample.shape))
        for (s, j), function in exchange.functions.items():
            rates[s, j] = local_rate(exchange.feedback, function, self.sample, self._time) + _TINY
            if (j, s) not in exchange.functions:
                rates[j, s] = rates[s, j] * self._ratio(s, j)
        return rates

    def _ratio(self, s: int, j: int) -> Floats:
        """Return m n of the species `s` over that of `j`, which makes m n r equal for the two.

        The ratio has no bound near a vacuum of `j`, where the moments are only the grid's errors.
        Those would pull on `s` as hard as a dense gas does. So where `j` has no physical state, it
        counts as being no thinner than `s`, and `s` hardly feels it.
        """
        thinnest = self.densities[s] * self.gases[j].is_clipped
        density = np.maximum(self.densities[j], thinnest)
        return np.asarray(self._mass_densities[s] / (self._exchange.masses[j] * density))

    @cached_property
    def _weights(self) -> Floats:
        """(b / (a + b), B / (A + B)), the weights of a partner in U and in T*, or 0 for none."""
        own = np.array([self._mass_densities, self.densities])[:, :, None] * self.rates
        partner = own.swapaxes(1, 2)
        return np.asarray(partner / (own + partner + 1e-300))

    @cached_property
    def transfer_rates(self) -> Floats:
        transfers = self._weights * self.rates
        transfers[1] *= 2 if self._exchange.is_dougherty else 1
        transfers[:, range(len(self.gases)), range(len(self.gases))] = 0
        return np.asarray(transfers)

    @cached_property
    def weights_of_equilibrium(self) -> Floats:
        """The species' shares of the momentum and the energy in equilibrium, (2, species, ...)."""
        both = np.array([self._mass_densities, self.densities])
        return np.asarray(both / both.sum(axis=1, keepdims=True))

    @cached_property
    def _frame(self) -> Floats:
        """The common drift, (V, ...)."""
        momenta = self._exchange.masses[:, None] * self.conserved[:, 1:-1]
        drifts = momenta.sum(axis=0) / self._mass_densities.sum(axis=0)
        return np.asarray(np.clip(drifts, -self._exchange.reaches, self._exchange.reaches))

    @cached_property
    def imbalance(self) -> Floats:
        frame = self._frame
        density, fluxes, squares = (
            self.conserved[:, 0],
            self.conserved[:, 1:-1],
            self.conserved[:, -1],
        )
        masses = self._exchange.masses
        momenta = masses[:, None] * fluxes
        in_frame = squares - 2 * (frame * fluxes).sum(axis=1) + density * (frame**2).sum(axis=0)
        energies = self.excess(masses / 2 * in_frame)
        momenta -= self.weights_of_equilibrium[0, :, None] * momenta.sum(axis=0)
        return np.concatenate([momenta, energies[:, None]], axis=1)

    def excess(self, energies: Floats) -> Floats:
        """Return each species' energy, (species, ...), less its share of the sum in equilibrium."""
        return np.asarray(energies - self.weights_of_equilibrium[1] * energies.sum(axis=0))

    def drifts(self, imbalance: Floats) -> Floats:
        """Return each species' drift in the common frame, (species, V, ...)."""
        most = 2 * self._exchange.reaches
        return np.asarray(np.clip(imbalance[:, :-1] / self._mass_densities[:, None], -most, most))

    def kinetic(self, imbalance: Floats) -> Floats:
        """Return the energy of each species' drift in the common frame, (species, ...)."""
        return np.asarray((imbalance[:, :-1] * self.drifts(imbalance)).sum(axis=1) / 2)

    def _alpha(self, transfer_rates: Floats) -> Floats:
        """Return alpha. The two species of a pair agree on it, unless one's rate is held back."""
        own = transfer_rates[0] * self._mass_densities[:, None]
        return np.asarray(np.minimum(own, own.swapaxes(0, 1)))

    @cached_property
    def _heat_shares(self) -> Floats:
        of_drift, of_temperature = self._weights
        own = of_temperature.swapaxes(0, 1)  # A / (A + B)
        return np.asarray(own if self._exchange.is_dougherty else (own + of_drift) / 2)

    def heating(self, imbalance: Floats) -> Floats:
        """Return the rate at which the friction heats each species, (species, ...)."""
        drifts = self.drifts(imbalance)
        squares = np.square(drifts[None] - drifts[:, None]).sum(axis=2)
        return np.asarray(
            (self._heat_shares * self._alpha(self.transfer_rates) * squares).sum(axis=1)
        )

    def friction(self, transfer_rates: Floats) -> Floats:
        """Return q at these rates, (species, ...). It adds up to 0 over the species."""
        drifts = self.drifts(self.imbalance)
        gaps = drifts[None] - drifts[:, None]  # u' - u
        means = (drifts[None] + drifts[:, None]) / 2
        heat = (self._heat_shares - 0.5) * np.square(gaps).sum(axis=2)
        gains = (self._alpha(transfer_rates) * (heat + (means * gaps).sum(axis=2))).sum(axis=1)
        # J acts on the whole energy, but only the thermal energy is exchanged at those rates.
        return np.asarray(gains - transferred(transfer_rates[1], self.kinetic(self.imbalance)))

    def moments_of(self, change: Floats) -> Floats:
        """Return the change of the conserved moments, (species, V + 2, ...), for that of z."""
        change = change.copy()
        # Round-off goes to the species that hold most, so that the totals stay as they are.
        change[:, :-1] -= self.weights_of_equilibrium[0, :, None] * change[:, :-1].sum(axis=0)
        change[:, -1] = 2 * (
            self.excess(change[:, -1]) + (self._frame * change[:, :-1]).sum(axis=1)
        )
        per_mass = change / self._exchange.masses[:, None]
        return np.concatenate([np.zeros_like(per_mass[:, :1]), per_mass], axis=1)

    def targets(self, s: int) -> list[Target]:
        """Return where each partner of the species `s` drives it."""
        own = self.gases[s]
        total = self.rates[s].sum(axis=0)
        found = []
        for j in self._exchange.partners[s]:
            other = self.gases[j]
            of_drift, of_temperature = self._weights[:, s, j]
            gap = other.drifts - own.drifts
            # Each species adds m |u - U|^2 / V to its temperature, with its weight in T*.
            squared = np.square(gap).mean(axis=0)
            hotter = own.temperature + own.mass * of_drift**2 * squared
            partner = other.temperature + other.mass * (1 - of_drift) ** 2 * squared
            temperature = hotter + of_temperature * (partner - hotter)
            drifts = own.drifts + of_drift * gap
            found.append(Target(self.rates[s, j] / total, drifts, temperature / own.mass))
        return found


def transferred(rates: Floats, amounts: Floats) -> Floats:
    """Return J z, for the transfer `rates` of one kind and the `amounts` z, (species, ...)."""
    outflows = rates * amounts[:, None]
    return np.asarray(outflows.sum(axis=0) - outflows.sum(axis=1))


class Modes:
    """The eigenvectors of J at each point, for the frozen transfer rates of a `Mixture`.

    J is similar to a symmetric matrix, by the roots of the weights of the equilibrium.

    Attributes:
        rates: Minus the eigenvalues, (2, modes, ...). The mode of the conserved total is left out.
    """

    def __init__(self, mixture: Mixture) -> None:
        transfers = mixture.transfer_rates
        count = transfers.shape[1]
        symmetric = -np.sqrt(transfers * transfers.swapaxes(1, 2))
        symmetric[:, range(count), range(count)] = transfers.sum(axis=2)
        values, vectors = np.linalg.eigh(np.moveaxis(np.nan_to_num(symmetric), (1, 2), (-2, -1)))
        # If the rates split the group, the total's mode is not alone at 0, and may be mixed with
        # others. Their factor must then be that of no time, so all factors are applied as changes.
        self.rates: Floats = np.maximum(np.moveaxis(values, -1, 1)[:, 1:], 0)
        self._vectors = np.moveaxis(vectors, (-2, -1), (1, 2))[:, :, 1:]
        self._roots = np.sqrt(mixture.weights_of_equilibrium)

    def apply(self, kind: int, factors: Floats, amounts: Floats) -> Floats:
        """Multiply each mode of `amounts` by its factor, (modes, ...), which is 0 at the rate 0.

        `kind` is 0 for a momentum and 1 for an energy. `amounts` has the shape (species, ...).
        """
        vectors = self._vectors[kind]
        roots = self._roots[kind]
        modes = (vectors * (amounts / roots)[:, None]).sum(axis=0)
        return np.asarray(roots * (vectors * (factors * modes)).sum(axis=1))

    def apply_to_all(self, factors: Floats, imbalance: Floats) -> Floats:
        """Do `apply` for each component of an imbalance. `factors` has the shape of `rates`."""
        kinds = [0] * (imbalance.shape[1] - 1) + [1]
        each = [self.apply(kind, factors[kind], imbalance[:, i]) for i, kind in enumerate(kinds)]
        return np.stack(each, axis=1)
