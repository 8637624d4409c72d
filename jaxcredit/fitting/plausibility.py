"""Says when a fit matches its quotes with parameters that nobody should believe."""

from jaxcredit.fitting.bands import TermStructure

_RECOVERIES = 0.2, 0.6
_STRONG_DEPENDENCE = {"fgm": 0.95, "gaussian": 0.9, "student_t": 0.9, "gumbel": 8.0}
# The short end is wild where the one-year spread is above this multiple of the ten-year, plus this many bp.
_INVERSION = 1.3, 20.0
_NOISIER = 4.0
# A curve is unsure if its five-year band spans this factor, or no quote is this many years long.
_WIDEST_BAND, _NEARLY_MATURED = 100.0, 0.25


def doubts(
    parameters: dict[str, float], chosen: set[str], copula: str, curve: TermStructure, noise: float
) -> dict[str, str]:
    """A sentence for each doubt, under a short name.

    Parameters that the user has `chosen` raise none. `noise` is the quotes' scatter over what is usual.
    """
    found, recovery, dependence = {}, parameters["recovery"], parameters["dependence"]
    if "recovery" not in chosen and not _RECOVERIES[0] <= recovery <= _RECOVERIES[1]:
        found["recovery"] = (
            f"Implausible recovery of {recovery:.2f}. Prices hardly tell it from the default rate, so survival is "
            "unsure too; fix the recovery if you know it."
        )
    if "dependence" not in chosen and abs(dependence) > _STRONG_DEPENDENCE[copula]:
        found["dependence"] = f"Implausible dependence of {dependence:.2f}, which one day's prices cannot show."
    spreads = dict(zip(curve["maturity_years"], curve["par_spread_bp"], strict=True))
    if spreads[1] > _INVERSION[0] * spreads[10] + _INVERSION[1]:
        cause = (
            "no quote is that short"
            if curve.quoted[0] > 2
            else "unless the issuer is in distress, check its short quotes"
        )
        found["short end"] = (
            f"Implausible short end: {spreads[1]:,.0f} bp at one year against {spreads[10]:,.0f} at ten; {cause}."
        )
    five = list(curve["maturity_years"]).index(5)
    low, high = (curve[f"par_spread_{end}_bp"][five] for end in ("low", "high"))
    if curve.quoted[1] < _NEARLY_MATURED:
        found["unsure"] = "Unsure curve: every quote is about to mature, so the prior sets nearly all of it."
    elif high > _WIDEST_BAND * low:
        found["unsure"] = (
            f"Unsure curve: the five-year spread's band spans a factor of over {_WIDEST_BAND:g}. "
            "Rely on the quoted prices alone, or fix the recovery."
        )
    if noise > _NOISIER:
        found["noise"] = (
            f"Implausible noise: the quotes scatter {noise:.0f} times as far as is usual at this spread. "
            "Look for stale prices, or bonds of another rank or currency."
        )
    return found
