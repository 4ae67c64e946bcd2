import openpyxl
import pytest

from cosim import InputError
from cosim_units.catchment.profiles import columns_of

FACTORS = [1.5, 1.25, 1.0, 1.0, 2.0, 0.5, 0.75]
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def lines(form, header="", labels=range(7), decimal="."):
    rows = [
        form.format(label, str(factor).replace(".", decimal)) for label, factor in zip(labels, FACTORS, strict=True)
    ]
    return "\r\n".join([header, *rows]).lstrip()


def read(path):
    return {name: factors.tolist() for name, factors in columns_of(path).items()}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (lines("{1}"), "utf-8"),
        (lines("{1}", decimal=","), "utf-8"),
        (lines("{1}", "Faktor für Woche 1", decimal=","), "cp1252"),
        (lines("{0},{1}"), "utf-8-sig"),
        (lines("{0};{1}", "Pattern\r\n\r\nTag;Flow [-]\r\n;(-)", DAYS, ","), "utf-8"),
        (lines("{0}\t{1}\tnote", "day\tflow\tRemarks"), "utf-16"),
        (lines("{1},9,{0}", "flow,TKN,day"), "utf-8"),
        (lines("  {0}   {1}", "# exported\r\nday flow"), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "week.csv").write_bytes(text.encode(encoding))
    assert read(tmp_path / "week.csv") == {"flow": FACTORS}


def test_a_counter_and_whole_numbers_are_not_decimals(tmp_path):
    (tmp_path / "week.csv").write_text("0,3\n1,1\n2,2\n")
    assert read(tmp_path / "week.csv") == {"flow": [3, 1, 2]}


def test_a_spreadsheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Day", "Flow", "COD_sol"), *zip(DAYS, FACTORS, range(7), strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "week.xlsx")
    assert read(tmp_path / "week.xlsx") == {"flow": FACTORS, "CODsol": list(range(7))}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "", "holds no factors"),
        ("a.csv", "day,flow\n0,1\n1,n/a\n", "line 3, column 2: 'n/a' is not a factor"),
        ("a.csv", "day,flow\n0,1\n1,-2\n", "line 3, column 2: '-2' is not a factor"),
        ("a.csv", "day,flow\n2,1\n1,2\n", "line 3: column 1 labels the rows, but 1 follows 2"),
        ("a.csv", lines("{0},{1}", "day,flow", DAYS[::-1]), "the rows start at 'Sun'"),
        ("a.csv", "time,flow\n06:00,1\n07:00,2\n", "the rows start at '06:00'"),
        ("a.csv", "day,flow,CODsolub\n0,1,1\n", "column 3: 'CODsolub' is not a known name. Did you mean 'CODsol'"),
        ("a.csv", "flow,Flow\n1,1\n", "two columns are named"),
        pytest.param("a.csv", "1\n" * 600_000, "limit of 1 MB", id="large"),
        ("a.xlsx", "PK\x03\x04", "cannot be read as a workbook"),
    ],
)
def test_bad_files_are_named(tmp_path, name, text, message):
    (tmp_path / name).write_bytes(text.encode())
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        columns_of(tmp_path / name)
