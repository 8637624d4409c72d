import datetime
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from jaxcredit import InputError
from jaxcredit.io.parsing import limits
from jaxcredit.io.parsing.fields import Field
from jaxcredit.io.parsing.table import read_table
from tests.io.reading import noticed, write

FIELDS = (
    Field("name", "text", "issuer"),
    Field("maturity", "date"),
    Field("coupon", "rate", "cpn", {"at_most": 1}, "percent"),
    Field("size", "number"),
    Field("spread", "rate", wide=True, bare=True),
)
HEAD = "name,maturity,coupon_pct,size\n"
CLEAN = HEAD + "Société,2030-03-04,5.25,1500\nB,2031-11-20,0.5,2500000\n"
EXPECTED = [("Société", datetime.date(2030, 3, 4), 0.0525, 1500), ("B", datetime.date(2031, 11, 20), 0.005, 2500000)]
CELLS = [["name", "maturity", "coupon_pct", "size"], *([n, day, 100 * c, size] for n, day, c, size in EXPECTED)]


def records(source, **options):
    table = read_table(source, FIELDS, options, needs=("maturity", "coupon"))
    return list(zip(*(table.values(field.name, required=True) for field in FIELDS[:4]), strict=True))


def workbook(folder, formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, (value, style) in dict(formats).items():
        sheet[cell], sheet[cell].number_format = value, style
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def legacy_workbook(folder, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Bonds")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            style = "DD/MM/YYYY" if isinstance(cell, datetime.date) else "General"
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str=style))
    book.save(folder / "book.xls")
    return folder / "book.xls"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_notice(tmp_path, encoding):
    assert records(write(tmp_path, CLEAN, encoding=encoding)) == EXPECTED


def test_a_code_page_is_guessed_aloud_or_named(tmp_path):
    result, notices = noticed(records, write(tmp_path, CLEAN, encoding="cp1252"))
    assert result == EXPECTED
    assert "--encoding" in notices
    russian = write(tmp_path, CLEAN.replace("Société", "Газпром"), encoding="cp1251")
    assert records(russian, encoding="cp1251")[0][0] == "Газпром"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n"),
        CLEAN.replace(",", " , ").replace("\n", "\n,,,\n\n"),
        "Issuer;MATURITY;Cpn (%);Size\nSociété;04.03.2030;5,25;1.500\nB;20.11.2031;0,5;2.500.000\n",
        'name,maturity,coupon,size\nSociété,03/04/2030,5.25%,"1,500"\nB,11/20/2031,1/2%,"2,500,000"\n',
        "name|maturity|CouponBps|Size (000s)|remark\nSociété|47546|525|1.5|x\nB|20311120|50|2500|\n",
        CLEAN.replace("coupon_pct,size", "coupon,size\n,,%,"),
    ],
)
def test_spellings_give_the_clean_result(tmp_path, text):
    assert records(write(tmp_path, text)) == EXPECTED


def test_titles_totals_and_footers_are_skipped_in_one_notice(tmp_path):
    text = (
        f'My bonds\n\n{CLEAN}{HEAD}Total,,,2501500\nRows:,2\n"No warranty,\nof any kind"\nPrices, if any, may change\n'
    )
    result, notices = noticed(records, write(tmp_path, text))
    assert result == EXPECTED
    assert notices.endswith("skipped rows 1, 6, 7, 8, 9, 11, not part of the table: 'My bonds'")


def test_total_is_also_an_issuer(tmp_path):
    assert records(write(tmp_path, CLEAN.replace("B,", "Total,")))[1][0] == "Total"
    wide = "name,spread_5y_bp\nA,10\nB,20\nTotal,{}\n"
    assert [len(noticed(read_table, write(tmp_path, wide.format(bp)), FIELDS, {})[0]) for bp in (25, 30)] == [3, 2]


def test_a_stray_byte_or_a_wrong_guess_spoils_no_other_cell(tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_bytes(CLEAN.encode().replace(b"B,", b"B\xe9,"))
    result, notices = noticed(records, path)
    assert (result[0], result[1][0]) == (EXPECTED[0], "Bé")
    assert "first in row 3" in notices
    result, _ = noticed(records, write(tmp_path, CLEAN.replace("Société", "隔疙盯菲"), encoding="gbk"))
    assert [row[1:] for row in result] == [row[1:] for row in EXPECTED]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("C,2030-02-30,5,1", "row 4, maturity: '2030-02-30' is not a date"),
        ("C,2030-01-30,five,1", "row 4, coupon_pct: 'five' is not a number"),
        ("C,2030-01-30,,1", "row 4, coupon_pct: a value is needed"),
        ("C,2030-01-30,500,1", "row 4, coupon_pct: .* at most 1"),
        ("C,2030-01-30,5bp,1", "row 4, coupon_pct: .* another unit"),
        ('C,2030-01-30,"5,5",1', "row 4, coupon_pct: .* decimal mark '.'"),
        ("C,#N/A,#N/A,#N/A", "row 4, maturity: a value is needed"),
        ("C,2030-01-30,5,1,500", "row 4: has 5 cells"),
        ("C,2030-01-30,5", "row 4: has 3 cells"),
        ("C;2030-01-30;5;1", "row 4: has 1 cell"),
        ('"C,2030-01-30,5,1\nD,2030-01-30,5,1', "row 4: a quotation mark is not closed"),
        ("C\x1b[2J,2030-01-30,5,1", "row 4, name: .* control character"),
    ],
)
def test_a_broken_row_is_an_error_with_its_place(tmp_path, row, message):
    with pytest.raises(InputError, match=rf"quotes\.csv, {message}"):
        records(write(tmp_path, f"{CLEAN}{row}\n"))


@pytest.mark.parametrize(
    ("row", "flag", "options", "expected"),
    [
        ("A,03/04/2030,5%,1", "--day-first or --month-first", {"day_first": True}, (4, 0.05, 1)),
        ("A,03/04/2030,5%,1", "--day-first or --month-first", {"day_first": False}, (3, 0.05, 1)),
        ('A,2030-03-04,5%,"1,500"', "--decimal", {"decimal": ","}, (3, 0.05, 1.5)),
        ("A,2030-03-04,0.05,1", "coupon_decimal=cpn", {"columns": {"coupon_decimal": "cpn"}}, (3, 0.05, 1)),
    ],
)
def test_ambiguity_stops_until_the_named_option_settles_it(tmp_path, row, flag, options, expected):
    path = write(tmp_path, f"name,maturity,cpn,size\n{row}\n")
    with pytest.raises(InputError, match=f"row 2, .*{flag}"):
        records(path)
    ((_, maturity, coupon, size),) = records(path, **options)
    assert (maturity.month, coupon, size) == expected


def test_both_day_orders_in_one_file_stop(tmp_path):
    with pytest.raises(InputError, match="both '13/04/2030', with the day first, and '04/13/2030'"):
        records(write(tmp_path, HEAD + "A,13/04/2030,5,1\nA,04/13/2030,5,1\n"))


def test_a_coupon_with_no_unit_is_percent_with_a_notice(tmp_path):
    result, notices = noticed(records, write(tmp_path, CLEAN.replace("_pct", "")))
    assert result == EXPECTED
    assert notices.count("read as percent") == 1


def test_wide_columns_are_sorted_and_take_their_own_units(tmp_path):
    path = write(tmp_path, "name,spread_10y_bp,Spread 6M (%),5 Yr\nA,120,0.25%,80\n")
    table = read_table(path, FIELDS, {})
    assert table.tenors("spread") == ["6M", "5Y", "10Y"]
    assert table.values("spread", tenor="10Y") + table.values("spread", tenor="6M") == [0.012, 0.0025]
    with pytest.raises(InputError, match=r"row 2, 5 Yr: no unit .*spread_bp=\*"):
        table.values("spread", tenor="5Y")
    assert read_table(path, FIELDS, {"columns": {"spread_bp": "*"}}).values("spread", tenor="5Y") == [0.008]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        (HEAD, {}, "no rows of data"),
        ("A,2030-03-04,5,1\n", {}, "found no header"),
        ("<html><table>", {}, "HTML"),
        ("PK\x03\x04 cut short", {}, "not a readable xlsx"),
        (CLEAN.replace("maturity", "due"), {}, "no column for maturity; .*'due'.*--column maturity=HEADER"),
        (CLEAN.replace("size", "Maturity"), {}, r"'maturity' \(column 2\) and 'Maturity' \(column 4\)"),
        (CLEAN, {"columns": {"size": "Qty"}}, "--column names 'Qty'"),
        (CLEAN, {"columns": {"sise": "size"}}, "'sise' is not one of name, maturity"),
        (CLEAN, {"dayfirst": True}, "option must be one of"),
        (CLEAN, {"encoding": "rot13"}, "encoding must be"),
        (HEAD + "\n" * (limits.MAX_ROWS + 1), {}, "limit of 500,000 rows"),
        ("a," * 1001, {}, "limit of 1,000 columns"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_input_is_refused(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        records(write(tmp_path, text), **options)


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        records(tmp_path / "absent.csv")
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(65 * 2**20)
    with pytest.raises(InputError, match="limit of 64 MB"):
        records(tmp_path / "big.csv")
    with pytest.raises(InputError, match=r"limit of .* cells"):
        records(workbook(tmp_path, {"ZZ400000": (1, "0")}, Bonds=CELLS))
    monkeypatch.setattr(limits, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "book.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**20))
    with pytest.raises(InputError, match="when unpacked"):
        records(tmp_path / "book.xlsx")


def test_the_sheet_with_the_table_is_found_or_asked_for(tmp_path):
    result, notices = noticed(records, workbook(tmp_path, Cover=[["Read me"]], Bonds=CELLS))
    assert result == EXPECTED
    assert "read the sheet 'Bonds' and left out 'Cover'" in notices
    path = workbook(tmp_path, Old=CELLS[:2], New=CELLS)
    with pytest.raises(InputError, match=r"'Old', 'New' .* --sheet"):
        records(path)
    assert (records(path, sheet="new"), records(path, sheet=1)) == (EXPECTED, EXPECTED[:1])


def test_cell_formats_do_not_change_a_coupon(tmp_path):
    assert records(workbook(tmp_path, {"C2": (0.0525, "0.00%"), "C3": (0.5, '0.0"%"')}, Bonds=CELLS)) == EXPECTED
    result, notices = noticed(records, workbook(tmp_path, {"C2": (5.25, "d-mmm"), "C3": (0.5, "d-mmm")}, Bonds=CELLS))
    assert result == EXPECTED
    assert "formatted as dates" in notices


@pytest.mark.parametrize(
    ("value", "message"),
    [(datetime.date(2023, 5, 8), "is a date"), ("#REF!", "not a number"), ("=1+1", "not a number")],
)
def test_a_lost_number_in_a_workbook_is_an_error(tmp_path, value, message):
    with pytest.raises(InputError, match=f"sheet 'Bonds', row 4, coupon_pct: .*{message}"):
        records(workbook(tmp_path, {"C4": (value, "d-mmm")}, Bonds=[[], *CELLS]))


def test_legacy_workbooks(tmp_path):
    assert records(legacy_workbook(tmp_path, CELLS)) == EXPECTED
    path = legacy_workbook(tmp_path, [CELLS[0], *EXPECTED])
    with pytest.raises(InputError, match="coupon_decimal=coupon_pct"):
        records(path)
    assert records(path, columns={"coupon_decimal": "coupon_pct"}) == EXPECTED


def test_dataframes():
    frame = pd.DataFrame(CELLS[1:], columns=CELLS[0], index=[10, 20]).astype({"maturity": "datetime64[ns]"})
    assert records(frame) == records(frame.set_index("name")) == records(frame.convert_dtypes()) == EXPECTED
    frame.loc[20, "maturity"] = pd.NaT
    with pytest.raises(InputError, match="DataFrame, row 20, maturity: a value is needed"):
        records(frame)


def test_a_csv_file_loads_no_heavy_library(tmp_path):
    code = (
        "import sys, jaxcredit.io.read_trades, jaxcredit.io.read_quotes, jaxcredit.io.read_curves as curves;"
        "curves.read_curves(sys.argv[1]);"
        "print({'pandas', 'python_calamine', 'charset_normalizer', 'QuantLib', 'matplotlib'} & set(sys.modules))"
    )
    path = write(tmp_path, "date,1y\n2024-01-02,4\n")
    assert subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True).stdout == "set()\n"
