"""Public names."""

from jaxcredit.fitting.correlation import implied_correlation
from jaxcredit.fitting.factor_laws import calibrate_factor, implied_copula
from jaxcredit.fitting.index_basis import index_pool, scale_to_index
from jaxcredit.instruments.tranche import Basket, Tranche
from jaxcredit.instruments.tranche_quotes import TrancheQuotes
from jaxcredit.io.read_pools import read_pool, read_tranche_quotes
from jaxcredit.portfolio.approximations import BinomialExpansion, LargePool, diversity_score
from jaxcredit.portfolio.base_correlation import ArbitrageWarning, BaseCorrelation
from jaxcredit.portfolio.copula import FactorCopula
from jaxcredit.portfolio.heavy_tails import DoubleTFactor, NIGFactor, StudentTFactor
from jaxcredit.portfolio.intensities import ImpliedFactor, IntensityFactor
from jaxcredit.portfolio.latent import GaussianFactor
from jaxcredit.portfolio.losses import (
    expected_tranche_loss,
    joint_default_probability,
    kth_default_probability,
    loss_distribution,
)
from jaxcredit.portfolio.pool import Pool
from jaxcredit.risk.bespoke import price_tranches
from jaxcredit.risk.pool_risk import pool_risk
from jaxcredit.risk.tail import tail_risk
