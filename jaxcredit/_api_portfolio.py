"""Public names."""

from jaxcredit.instruments.tranche import Basket, Tranche
from jaxcredit.portfolio.copula import FactorCopula
from jaxcredit.portfolio.latent import GaussianFactor
from jaxcredit.portfolio.losses import (
    expected_tranche_loss,
    joint_default_probability,
    kth_default_probability,
    loss_distribution,
)
from jaxcredit.portfolio.pool import Pool
from jaxcredit.pricing import tranches as _tranches  # registers the pricers
