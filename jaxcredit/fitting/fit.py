"""The result of a calibration."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, final

import numpy as np
from jaxtyping import Float

from jaxcredit.checks import InputError
from jaxcredit.fitting.basis import bond_cds_basis
from jaxcredit.fitting.engine.identifiability import Identifiability
from jaxcredit.fitting.task import Task
from jaxcredit.models.jump_diffusion import JumpDiffusion, parameter_names
from jaxcredit.tabular import Tabular

POOR_FIT_BP = 500.0
_LOOSE_FIT_BP = 25.0
_ADVICE = {
    "converged": "",
    "max_steps": "The optimiser stopped before an optimum. Raise max_steps or starts, or firm up the prior.",
    "poor_fit": (
        f"The model misses half of the quotes by over {POOR_FIT_BP:g} bp. Check the units of prices and "
        "coupons, the curve's currency, and any bounds or fixed values."
    ),
    "failed": "The model gave no finite price. Check the quotes, the bounds and the fixed values.",
}


@final
class Fit(Tabular):
    """A calibrated model, and how well it matches each quote: bonds first, then CDS.

    `error_bp` is model less market: the price error over the bond's DV01 at its market yield, or the spread
    error of a CDS. `rmse_bp` is its unweighted root mean square. `status` is "converged", "max_steps",
    "poor_fit" or "failed", and `advice` says what to do about the last three.
    """

    def __init__(self, task: Task, outcome: Mapping[str, Any]):
        self.task = task
        self._outcome = {name: np.asarray(value, np.float64) for name, value in outcome.items()}
        self.issuer, self.quote_date, self.copula = task.issuer, task.quote_date, task.settings.copula
        self.ids: tuple[str, ...] = tuple(task.joined("ids").tolist())
        self.error_bp: Float[np.ndarray, " quotes"] = self._outcome["error_bp"]
        self.rmse_bp = float(np.sqrt(np.mean(self.error_bp**2)))
        self.steps, self.starts = int(outcome["steps"]), int(outcome["starts"])
        if not np.isfinite(self.rmse_bp):
            self.status = "failed"
        elif not outcome["converged"]:
            self.status = "max_steps"
        else:
            typical = np.median(np.abs(self.error_bp[task.joined("weights") > 0]))
            self.status = "poor_fit" if typical > POOR_FIT_BP else "converged"
        self.advice = _ADVICE[self.status]

    @property
    def position(self) -> Float[np.ndarray, " parameters"]:
        """The optimum in the optimiser's unbounded coordinates."""
        return self._outcome["position"]

    @property
    def parameters(self) -> dict[str, float]:
        """The fitted parameters by name."""
        return dict(zip(parameter_names(self.copula), self._outcome["values"].tolist(), strict=True))

    @functools.cached_property
    def model(self) -> JumpDiffusion:
        """The fitted model, on the curve if one was given."""
        return JumpDiffusion.from_parameters(self.parameters, self.copula, self.task.curve).on(self.quote_date)

    @functools.cached_property
    def identifiability(self) -> Identifiability:
        """How many directions the quotes determine, and what sets each parameter."""
        figures = (self._outcome[name] for name in ("singular_values", "quote_share", "curve_share"))
        count = int(np.count_nonzero(self.task.joined("weights")))
        return Identifiability(tuple(self.parameters), self._outcome["values"], self.task.space(), count, *figures)

    @property
    def outliers(self) -> tuple[str, ...]:
        """Under the robust loss, quotes that miss by five scales and by twice the median miss, worst first."""
        if self.task.settings.loss != "robust":
            return ()
        misses = np.abs(self.error_bp)
        limit = max(5 * self.task.settings.robust_scale_bp, 2 * np.median(misses))
        return tuple(self.ids[row] for row in np.argsort(-misses) if misses[row] > limit)

    @functools.cached_property
    def _basis(self) -> tuple[np.ndarray | None, list[str]]:
        if self.task.bonds is None or self.task.swaps is None:
            return None, []
        try:
            return bond_cds_basis(self.task.bonds, self.task.swaps, self.model), []
        except InputError as error:
            return None, [f"No bond-CDS basis: {error}"]

    @property
    def basis_bp(self) -> Float[np.ndarray, " bonds"] | None:
        """With bonds and CDS: each bond's yield on the CDS curve less its market yield. Negative is cheap."""
        return self._basis[0]

    @property
    def notes(self) -> list[str]:
        """What a reader of this fit should know, a sentence or two each."""
        notes = [self.advice] if self.advice else []
        if self.task.bonds is not None and self.task.curve is not None:
            bonds, ceilings = self.task.bonds, self._outcome["default_free"]
            notes += [
                f"{bonds.ids[row]} is priced at {bonds.clean_prices[row]:.3f}, above its default-free value of "
                f"{ceilings[row]:.3f} on this curve: that needs a negative credit spread."
                for row in np.flatnonzero(bonds.clean_prices > ceilings)
            ]
        if self.outliers:
            notes.append(f"Outliers, given little weight: {', '.join(self.outliers)}.")
        elif self.status == "converged" and self.rmse_bp > _LOOSE_FIT_BP and self.task.settings.loss != "robust":
            notes.append("The quotes do not lie on one smooth curve. The robust loss would name any outliers.")
        if self.basis_bp is not None:
            notes.append(f"Bond-CDS basis: {np.mean(self.basis_bp):+.1f} bp on average (CDS less bond spread).")
        return notes + self._basis[1]

    def headline(self) -> str:
        label = " ".join(str(part) for part in (self.issuer, self.quote_date) if part)
        return f"{label or 'Fit'}, {self.copula} copula: {self.status}, RMSE {self.rmse_bp:.2f} bp"

    def columns(self) -> dict[str, Any]:
        bond_count = len(self._outcome["market_yield"])
        swaps, modelled = self.task.swaps, self._outcome["model"]
        headers = ["clean_price"] * bond_count + ([] if swaps is None else swaps.headers)
        scale = np.concatenate([np.ones(bond_count), [] if swaps is None else swaps.scales])

        def for_bonds(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values, np.full(len(self.ids) - bond_count, np.nan)])

        columns = {
            "id": self.ids,
            "quote": headers,
            "maturity_years": self.task.joined("maturities"),
            "market": self.task.joined("values") * scale,
            "model": np.where(np.equal(headers, "price"), 100 * (1 - modelled), modelled * scale),
            "error_bp": self.error_bp,
        }
        if bond_count:
            columns["market_yield_pct"] = for_bonds(100 * self._outcome["market_yield"])
        if self.basis_bp is not None:
            columns["basis_bp"] = for_bonds(self.basis_bp)
        if self.task.settings.loss == "robust":
            columns["outlier"] = np.isin(self.ids, self.outliers).tolist()
        return columns


@final
class Fits(Tabular, Sequence[Fit]):
    """Fits in order of issuer and date. Its table has one row for each."""

    def __init__(self, fits: Sequence[Fit]):
        self._fits = list(fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __getitem__(self, index: Any) -> Any:
        return self._fits[index]

    def headline(self) -> str:
        return f"{sum(fit.status == 'converged' for fit in self)} of {len(self)} fits converged"

    def columns(self) -> dict[str, Any]:
        fields = {name: [getattr(fit, name) for fit in self] for name in ("issuer", "quote_date", "status", "rmse_bp")}
        parameters = [fit.parameters for fit in self]
        return fields | {name: [named[name] for named in parameters] for name in next(iter(parameters), ())}
