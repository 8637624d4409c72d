import datetime
import math

import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.io.read_curves import read_curve, read_curves
from tests.io.reading import assert_same_arrays, noticed, write

DAY = datetime.date(2024, 12, 31)
TREASURY = 'Date,"1 Mo","4 Mo","2 Yr","10 Yr"\n12/31/24,4.1,,4.3,4.6\n12/27/24,4.2,oops,4.4,4.7\n12/26/24,4,4,4,4\n'
ZEROS = "date,tenor_years,zero_pct,compounding\n2024-12-31,5,4,{0}\n2024-12-31,0.5,-0.5,{0}\n"


def factors(curve, days):
    return np.exp(np.interp(np.array(days) / 365, curve.times, -np.asarray(curve.zero_rates) * np.asarray(curve.times)))


def test_treasury_layout_prices_its_own_bonds_at_par(tmp_path):
    curve, notices = noticed(read_curve, write(tmp_path, TREASURY), date=DAY)
    assert curve.date == DAY
    np.testing.assert_allclose(curve.times, np.array([31, 730, 3652]) / 365)
    two_years = factors(curve, [181, 365, 546, 730])
    assert 0.043 / 2 * two_years.sum() + two_years[-1] == pytest.approx(1, abs=1e-12)
    assert all(text in notices for text in ("read as percent", "half-yearly ACT/ACT", "such as 4M on 2024-12-31"))
    long = "date,tenor,par_pct,frequency,day_count\n" + "".join(
        f"2024-12-31,{quote},2,ACT/ACT\n" for quote in ("10y,4.6", "1m,4.1", "2y,4.3")
    )
    assert_same_arrays(read_curve(write(tmp_path, long)), curve)
    swaps = read_curve(write(tmp_path, long.replace("2,ACT/ACT", "1,ACT/360")))
    assert factors(swaps, 31) == pytest.approx(1 / (1 + 0.041 * 31 / 360), abs=1e-12)


def test_days_are_lazy_and_never_substituted(tmp_path):
    curves, _ = noticed(read_curves, write(tmp_path, TREASURY, "curve.csv"))
    assert [day.day for day in curves] == [26, 27, 31]
    missing = datetime.date(2024, 12, 30)
    assert (DAY in curves, missing in curves, curves.get(missing)) == (True, False, None)
    with pytest.raises(jc.InputError, match=r"curve\.csv: no curve for 2024-12-30; .* 2024-12-27 and 2024-12-31$"):
        curves[missing]
    with pytest.raises(jc.InputError, match="row 3, 4 Mo: 'oops'"):
        noticed(curves.get, datetime.date(2024, 12, 27))
    with pytest.raises(jc.InputError, match=r"3 curves, .* --date"):
        noticed(read_curve, tmp_path / "curve.csv")


@pytest.mark.parametrize(
    ("compounding", "factor"),
    [("continuous", math.exp(-0.2)), ("annual", 1.04**-5), ("2", 1.02**-10), ("simple", 1 / 1.2)],
)
def test_zero_rates(tmp_path, compounding, factor):
    curve = read_curve(write(tmp_path, ZEROS.format(compounding)))
    assert curve.times.tolist() == [0.5, 5]
    assert factors(curve, 5 * 365) == pytest.approx(factor, rel=1e-14)


def test_an_undated_curve_serves_any_day_with_a_notice(tmp_path):
    path = write(tmp_path, "tenor,zero_bp\n1Y,300\n")
    curves = read_curves(path)
    both, notices = noticed(lambda: [curves[DAY], curves[datetime.date(2020, 1, 2)]])
    assert [(curve.date.year, *curve.zero_rates.tolist()) for curve in both] == [(2024, 0.03), (2020, 0.03)]
    assert (notices.count("no date of its own"), notices.count("continuously compounded")) == (1, 1)
    assert noticed(read_curve, path)[0].date is None


@pytest.mark.parametrize(
    "text",
    [
        "date,discount_factor\n2024-12-31,1\n2025-12-31,1.001\n2026-12-31,0.9\n",
        "date,maturity,DF\n2024-12-31,2026-12-31,0.9\n2024-12-31,2025-12-31,1.001\n",
        "date;df_1y;df_2y\n31.12.2024;1,001;0,9\n",
    ],
)
def test_discount_factors(tmp_path, text):
    curve = read_curve(write(tmp_path, text))
    assert curve.date == DAY
    np.testing.assert_allclose(factors(curve, [365, 730]), [1.001, 0.9])
    with pytest.raises(jc.InputError, match="no curve for 2025-12-31"):
        read_curve(write(tmp_path, text), date="2025-12-31")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,rate\n1Y,4\n", "par yields or zero rates; use --curve-column 'par_pct=rate'"),
        ("tenor,zero\n1Y,0.04\n", "row 2, zero: no unit .* --curve-column zero_pct=zero"),
        ("tenor,zero_pct\n1Y,4\n12M,4.1\n", "row 3, tenor: repeats the point 1Y of row 2"),
        ("tenor,zero_pct\n1Y,400\n", "row 2, zero_pct: .* at most 2"),
        ("date,df\n2025-12-31,0.96\n", "need the curve's own date; give --date"),
        ("date,maturity,df\n2024-12-31,2023-12-31,0.96\n", "row 2, maturity: 2023-12-31 is not within"),
        ("date,tenor,df\n2024-12-31,1Y,-0.96\n", "row 2, df .*above 0"),
        ("date,1y,2y\n2024-12-31,,\n", "row 2: the curve of 2024-12-31 has no values"),
    ],
)
def test_bad_curves(tmp_path, text, message):
    with pytest.raises(jc.InputError, match=message):
        read_curve(write(tmp_path, text))


def test_market_files(data):
    treasury = read_curves(data / "curve_us_treasury_par.csv")
    assert len(treasury) == 4504
    with pytest.raises(jc.InputError, match="2012-10-29 and 2012-10-31"):
        treasury[datetime.date(2012, 10, 30)]
    assert np.asarray(read_curve(data / "curve_eonia_2015-09-10.csv").zero_rates)[0] < 0
    assert read_curve(data / "isda_usd_20090521_discount.csv").date == datetime.date(2009, 5, 21)
    assert read_curve(data / "curve_tnc_monthly.csv", date="1998-01-15").times.shape == (11,)
    assert noticed(read_curve, data / "curve_for_cds.csv", date="2017-01-23")[0].times.shape == (10,)
