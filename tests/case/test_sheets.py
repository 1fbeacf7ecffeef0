from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_bioheat import CaseError
from fem_bioheat.case import HeatSource, Tissue
from fem_bioheat.case.sheets import read_columns

CLEAN = "time,power\n0,1.5\n60,2.25\n"


def power(name="power.csv"):
    return HeatSource(power={"file": name, "of": "t"}).power.table


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        "Sessão 3, 12 May\n\nTime;Potência\n0;1,5\n;\n60;2,25\n".encode("cp1252"),
        b" Time (min) \tPower [mW]\t\n0\t1500\t\n1\t2250\t\n",
        b"time,power\n(s),(W)\n0,1.5\n60,2.25\n",
        b'"time","power"\n"0","1,5"\n"60","2,25"\n',
        b"# time power\n0  1.5\n60 2.25\n",
        b"0,1.5\n60,2.25",
        b"time,power\n-,-\n0,1.5\n60,2.25",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(data):
    Path("power.csv").write_bytes(data)
    assert power() == ((0, 1.5), (60, 2.25))


def test_a_workbook_reads_as_its_text_does():
    book = openpyxl.Workbook()
    for row in (["A title"], [], ["time (s)", "power (W)"], [0, 1.5], [60, 2.25]):
        book.active.append(row)
    book.save("power.xlsx")
    assert power("power.xlsx") == ((0, 1.5), (60, 2.25))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;power\n0;1,500\n60;2,250\n", "decimals or thousands"),
        ("time,power\n0,1,5\n60,2,25\n", "more columns of numbers than headings"),
        ("time,power\n0,1.5\n60,2 W\n", "line 3"),
        ("time,power (V)\n0,1.5\n60,2\n", "does not measure power"),
        ("time,power\n0,n/a\n30,1\n60,2\n", "an empty cell"),
        ("", "no row of numbers"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(text, message):
    Path("power.csv").write_text(text)
    with pytest.raises(CaseError, match=message):
        power()


@given(st.one_of(st.binary(max_size=60), st.text('0123456789.,;\t\n "e-(x)', max_size=40).map(str.encode)))
def test_any_file_gives_numbers_or_a_message(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_bytes(data)
    try:
        assert not any(np.isinf(column.values).any() for column in read_columns(path))
    except ValueError as error:
        assert str(error).startswith(("has ", "is "))


def tissue(text, row="liver", **more):
    Path("tissues.csv").write_text(text)
    return Tissue(properties={"file": "tissues.csv", "row": row}, **more)


PROPERTIES = """My tissues
Name;Density (kg/m3);Thermal Conductivity (W/m/°C);Heat Capacity (kJ/kg/K);Perfusion [ml/min/kg];LF Conductivity
Fat, 2nd sample;911;0,21;0;33;0,04
Liver;1000;0,52;3,54;600;0,09
"""


def test_a_row_of_a_spreadsheet_gives_a_tissue_and_its_own_keys_come_last():
    liver = tissue(PROPERTIES, preset="liver", conductivity=0.6)
    assert (liver.density, liver.specific_heat, liver.perfusion, liver.conductivity) == (1000, 3540, 0.01, 0.6)
    assert liver.electrical_conductivity == Tissue(preset="liver").electrical_conductivity
    assert tissue(PROPERTIES, "fat, 2nd sample").specific_heat is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PROPERTIES.replace("Liver", "Livre"), 'no rows named "liver". Did you mean "Livre"'),
        (PROPERTIES + "LIVER;1;1;1;1;1", "2 rows named"),
        ("name,a,b\nliver,1,2", "no column of a tissue's values"),
    ],
)
def test_a_spreadsheet_that_does_not_have_the_tissue_is_refused(text, message):
    with pytest.raises(CaseError, match=message):
        tissue(text)


@pytest.mark.parametrize("header", ["TIME (MIN),NOTE,POWER (W)", "time (min),note,power (w)"])
def test_units_in_one_letter_case_and_a_column_of_remarks(header):
    Path("a.csv").write_text(header + "\n0,,1\n2,moved,3")
    assert [column.unit for column in read_columns(Path("a.csv"))] == ["min", "W"]
    Path("a.csv").write_text("TIME (S),POWER (MW)\n0,1\n2,3")
    with pytest.raises(ValueError, match="milli or mega"):
        read_columns(Path("a.csv"))
