import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc


def test_on_an_exact_grid_a_second_derivative_is_right_or_nan():
    pool = jc.Pool(jc.HazardCurve.flat([0.02, 0.05, 0.08]))
    model = jc.FactorCopula(pool, jc.GaussianFactor(0.3), jc.DiscountCurve.flat(0.0), nodes=16)

    def loss(inputs):
        changes = pool.curves.hazards.at[0].set(inputs[0]), pool.recovery.at[0].set(inputs[1])
        moved = eqx.tree_at(lambda old: (old.pool.curves.hazards, old.pool.recovery), model, changes)
        return jc.expected_tranche_loss(moved, 0.1, 0.3, 5.0)

    @jax.jit
    def slopes(point, direction):
        return jax.jvp(jax.jacfwd(loss), (point,), (direction,))

    point, (hazard, recovery) = jnp.array([0.02, 0.4]), jnp.eye(2)
    up, down = (np.asarray(slopes(point + step * hazard, hazard)[0]) for step in (1e-6, -1e-6))
    assert np.asarray(slopes(point, hazard)[1]) == pytest.approx((up - down) / 2e-6, rel=1e-6)
    assert np.isnan(slopes(point, recovery)[1]).all()
