"""Default bounds and priors of the jump-diffusion model. The prior is an investment-grade issuer."""

from jaxcredit.fitting.engine.space import Parameter
from jaxcredit.models.jump_diffusion import parameter_names

_SHARED = {
    "intensity.x0": Parameter(0.0, 3.0, 0.005),
    "intensity.mean_reversion": Parameter(0.01, 5.0, 0.2),
    "intensity.long_run_mean": Parameter(0.0, 2.0, 0.02),
    "intensity.volatility": Parameter(0.0, 1.5, 0.1),
    "intensity.jump_mean": Parameter(0.0, 1.0, 0.01),
    "intensity.shift": Parameter(0.0, 0.5, 0.001),
    # With a looser prior, the rate factor takes wild values to gain a sliver on the credit quotes.
    "short_rate.x0": Parameter(0.0, 0.5, 0.03, stiffness=4.0),
    "short_rate.mean_reversion": Parameter(0.01, 5.0, 0.3, stiffness=4.0),
    "short_rate.long_run_mean": Parameter(0.0, 0.5, 0.04, stiffness=4.0),
    "short_rate.volatility": Parameter(0.0, 0.5, 0.05, stiffness=4.0),
    "short_rate.jump_mean": Parameter(0.0, 0.2, 0.005, stiffness=4.0),
    "short_rate.shift": Parameter(-0.2, 0.1, -0.01, stiffness=4.0),
    "jump_rate": Parameter(0.0, 10.0, 0.3),
    "dof": Parameter(2.0, 50.0, 5.0),
    # Prices hardly tell recovery from intensity, so its prior is much the firmest.
    "recovery": Parameter(0.0, 0.95, 0.4, stiffness=30.0),
}
_DEPENDENCE = {
    "fgm": Parameter(-1.0, 1.0, 0.0),
    "gaussian": Parameter(-0.999, 0.999, 0.0),
    "student_t": Parameter(-0.999, 0.999, 0.0),
    "gumbel": Parameter(1.0, 20.0, 1.5),
}


def default_parameters(copula: str) -> dict[str, Parameter]:
    """Bounds and prior for each of the model's parameters, in the model's order."""
    return {name: _SHARED.get(name) or _DEPENDENCE[copula] for name in parameter_names(copula)}
