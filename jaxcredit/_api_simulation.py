"""Public names."""

from jaxcredit.instruments.cdo_squared import CDOSquared
from jaxcredit.simulation.copula_model import CopulaModel
from jaxcredit.simulation.distribution import simulate
from jaxcredit.simulation.estimator import estimate, estimate_par_spread
from jaxcredit.simulation.gradients import GradientError
from jaxcredit.simulation.greeks import estimate_greeks
from jaxcredit.simulation.implied import implied_default_probability
from jaxcredit.simulation.noise import MonteCarlo
from jaxcredit.simulation.paths import simulate_default_times, simulate_paths
from jaxcredit.simulation.scenario import Scenario
