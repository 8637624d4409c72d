"""What a fitted model must supply for risk to be expressed in its market quotes."""

import abc
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.checks import Numbers
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.fitting.task import Quotes
from jaxcredit.instruments.book import Book
from jaxcredit.models.base import AbstractCreditModel
from jaxcredit.pricing.names import NameIndex


class Exposure(NamedTuple):
    """Derivatives of one or more sums of positions, with the model refitted to every change."""

    cs01: Float[np.ndarray, "sums quotes"]  # for +1 bp in a CDS spread or a bond's yield
    by_rate: Float[np.ndarray, "sums pillars"]  # in the zero rates
    by_recovery: Float[np.ndarray, "sums names"]


class AbstractMarket(abc.ABC):
    """A model together with the quotes that it was fitted to."""

    model: AbstractCreditModel
    discount: DiscountCurve | None
    issuers: tuple[str, ...]
    quotes: list[tuple[int, Quotes]]  # each set with the position of its name

    @abc.abstractmethod
    def positions_of(self, book: Book, names: Numbers | list[str] | None) -> NameIndex:
        """Each position's name within `model`."""

    @abc.abstractmethod
    def exposure(self, book: Book, names: NameIndex, weights: Float[np.ndarray, "sums positions"]) -> Exposure:
        """The exposure of each weighted sum of the book's positions."""

    @abc.abstractmethod
    def spread_gamma(self, book: Book, names: NameIndex) -> Float[np.ndarray, " names"]:
        """The book's second derivative when all of a name's quotes move together, per bp squared."""

    @abc.abstractmethod
    def own_cs01(self) -> Float[np.ndarray, " quotes"]:
        """The CS01 of one unit of notional of each quoted instrument, marked at its quote."""
