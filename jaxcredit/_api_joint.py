"""Public names."""

from jaxcredit.claims.moments import claim_moments, claim_premium
from jaxcredit.claims.process import ClaimProcess
from jaxcredit.claims.scenarios import simulate_claims
from jaxcredit.claims.sizes import Exponential, Gamma, Lognormal, Pareto, Weibull
from jaxcredit.models.common_factor import CommonFactorIntensities
from jaxcredit.models.counterparty import CounterpartyRisk
from jaxcredit.models.joint import JointIntensities
from jaxcredit.models.merton import Merton
from jaxcredit.models.vasicek import VasicekFactor
from jaxcredit.pricing.counterparty import counterparty_spread, cva
from jaxcredit.pricing.esscher import buhlmann_price, esscher_price, esscher_tilt
from jaxcredit.pricing.joint_events import default_correlation, event_probability, joint_survival
from jaxcredit.pricing.wang import risk_neutral_joint_default, wang_transform
from jaxcredit.risk.counterparty import counterparty_sensitivities
