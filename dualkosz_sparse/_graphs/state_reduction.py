"""A stationary distribution by state reduction, in numbers that cannot underflow.

This is Grassmann, Taksar and Heyman's elimination, as in the factor, and far slower.
Each round removes states of which no two are neighbours.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.types import Floats, Indices, Mask

# Rates that all rounds together may sort, in some 20 seconds, and that one may.
MOST_WORK, MOST_RATES = 4e8, 2e7
# A term this many binary orders below the largest of its sum is 0.
NEGLIGIBLE_ORDERS = 1100


class Wide(NamedTuple):
    """Positive numbers, each of which is fraction * 2**exponent."""

    fraction: Floats
    exponent: Indices

    @classmethod
    def of(cls, values: Floats, exponent: Indices | int = 0) -> "Wide":
        fraction, own = np.frexp(values)
        return cls(fraction, own.astype(np.intp) + exponent)

    def at(self, places: Indices | Mask) -> "Wide":
        return Wide(self.fraction[places], self.exponent[places])

    def times(self, other: "Wide") -> "Wide":
        return Wide.of(self.fraction * other.fraction, self.exponent + other.exponent)

    def over(self, other: "Wide") -> "Wide":
        return Wide.of(self.fraction / other.fraction, self.exponent - other.exponent)

    def in_units(self, exponent: Indices | int) -> Floats:
        orders = np.maximum(self.exponent - exponent, -NEGLIGIBLE_ORDERS)
        values: Floats = np.ldexp(self.fraction, orders.astype(np.intc))
        return values

    def sums(self, keys: Indices) -> tuple[Indices, "Wide"]:
        """(the distinct keys in rising order, the sum of each one's numbers)."""
        order = np.argsort(keys, kind="stable")
        keys, terms = keys[order], self.at(order)
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        top = np.maximum.reduceat(terms.exponent, firsts)
        values = terms.in_units(top.repeat(np.diff(firsts, append=len(keys))))
        return keys[firsts], Wide.of(np.add.reduceat(values, firsts), top)


class Rates(NamedTuple):
    """Transitions, sorted by the state that they leave."""

    tails: Indices
    heads: Indices
    values: Wide

    def at(self, places: Indices | Mask) -> "Rates":
        return Rates(self.tails[places], self.heads[places], self.values.at(places))


def by_state_reduction(matrix: sp.csr_array) -> Floats | None:
    """A multiple of an irreducible chain's π. None if that would take too long."""
    size, rng = matrix.shape[0], np.random.default_rng(0)
    tails = np.arange(size).repeat(np.diff(matrix.indptr))
    rates = Rates(tails, matrix.indices.astype(np.intp), Wide.of(matrix.data))
    rounds, work = [], 0
    while len(rates.tails):
        is_removed = _least_connected(rates, rng.random(size))
        entering, leaving = (rates.at(is_removed[ends]) for ends in rates[1::-1])
        pairs = np.bincount(leaving.tails, minlength=size)[entering.heads]
        count = len(rates.tails) + int(pairs.sum())
        if count > MOST_RATES or (work := work + count + size) > MOST_WORK:
            return None
        removed, totals = leaving.values.sums(leaving.tails)
        stays = entering.values.over(totals.at(removed.searchsorted(entering.heads)))
        rounds.append(entering._replace(values=stays))
        kept = rates.at(~(is_removed[rates.tails] | is_removed[rates.heads]))
        rates = _merged(kept, _detours(rounds[-1], leaving, pairs), size)
    pi = Wide.of(np.ones(size))
    for tails, heads, stays in reversed(rounds):
        removed, masses = pi.at(tails).times(stays).sums(heads)
        pi.fraction[removed], pi.exponent[removed] = masses
    return pi.in_units(int(pi.exponent.max()))


def _least_connected(rates: Rates, tiebreaks: Floats) -> Mask:
    """The states that have fewer transitions than each of their neighbours."""
    tails, heads, _ = rates
    degrees = np.bincount(np.r_[tails, heads], minlength=len(tiebreaks))
    scores, is_least = degrees + tiebreaks, degrees > 0
    is_least[np.where(scores[tails] < scores[heads], heads, tails)] = False
    return is_least


def _detours(entering: Rates, leaving: Rates, pairs: Indices) -> Rates:
    """Each way into a removed state, followed by each of its `pairs` ways out."""
    first = entering.at(np.arange(len(pairs)).repeat(pairs))
    offsets = leaving.tails.searchsorted(entering.heads) - (pairs.cumsum() - pairs)
    second = leaving.at(offsets.repeat(pairs) + np.arange(len(first.tails)))
    detours = Rates(first.tails, second.heads, first.values.times(second.values))
    return detours.at(detours.tails != detours.heads)


def _merged(kept: Rates, added: Rates, size: int) -> Rates:
    keys = np.concatenate([each.tails * size + each.heads for each in (kept, added)])
    old, new = kept.values, added.values
    values = Wide(np.r_[old.fraction, new.fraction], np.r_[old.exponent, new.exponent])
    keys, sums = values.sums(keys)
    return Rates(*np.divmod(keys, size), sums)
