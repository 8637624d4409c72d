"""Differentiable credit pricing in JAX."""

from jaxcredit._api_joint import *  # noqa: F403
from jaxcredit._api_portfolio import *  # noqa: F403
from jaxcredit._api_simulation import *  # noqa: F403
from jaxcredit.checks import InputError, InputNotice
from jaxcredit.copulas.fgm import FGM
from jaxcredit.copulas.gaussian import Gaussian
from jaxcredit.copulas.gumbel import Gumbel
from jaxcredit.copulas.student import StudentT
from jaxcredit.curves.discount import DiscountCurve
from jaxcredit.curves.hazard import HazardCurve
from jaxcredit.fitting.bootstrap import bootstrap, implied_hazards
from jaxcredit.fitting.calibrate import calibrate, calibrate_all
from jaxcredit.instruments.bond import Bond
from jaxcredit.instruments.book import Book
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.cds_schedule import standard_maturity
from jaxcredit.instruments.quotes import BondQuotes, CDSQuotes
from jaxcredit.io.model_file import load_model, save_model
from jaxcredit.io.read_curves import read_curve, read_curves
from jaxcredit.io.read_quotes import read_bonds, read_cds, read_quotes
from jaxcredit.io.read_trades import read_trades
from jaxcredit.models.cir import CIRFactor
from jaxcredit.models.hazard_model import HazardModel
from jaxcredit.models.jump_diffusion import JumpDiffusion
from jaxcredit.precision import PrecisionWarning, enable_float64
from jaxcredit.pricing.bonds import bond_yield, dv01, price_from_yield
from jaxcredit.pricing.cds_quotes import index_legs, spread_from_upfront, upfront_from_spread
from jaxcredit.pricing.term_structures import credit_spread, defaultable_zero, discount_factor, survival, zero_rate
from jaxcredit.pricing.verbs import clean_price, legs, par_spread, price, upfront
from jaxcredit.risk.greeks import greeks
from jaxcredit.risk.hedge import hedge
from jaxcredit.risk.market import market_risk
from jaxcredit.risk.scenario_grid import scenario_grid

__version__ = "0.1.0"
