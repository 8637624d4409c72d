"""Public names."""

from jaxcredit.models.common_factor import CommonFactorIntensities
from jaxcredit.models.joint import JointIntensities
from jaxcredit.models.vasicek import VasicekFactor
from jaxcredit.pricing.joint_events import default_correlation, event_probability, joint_survival
