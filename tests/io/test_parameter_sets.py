"""Reading a table with a cell in each row."""

import brian2
import numpy as np
import pandas as pd
import pytest
import quantities as pq

import tcnet
from tcnet.io.parameter_sets import ParameterSets
from tcnet.units import as_value

KNOWN = {"g_L": as_value("1 nS", ""), "E_L": as_value("1 mV", ""), "q": as_value("1", "")}
EXPECTED = {"g_L": ["2.5 nS", "10 nS"], "E_L": ["-70 mV", "-65.125 mV"]}


def read(given):
    return ParameterSets.read(given).fitted_to(KNOWN).as_text()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("g_L (nS),E_L (mV)\n2.5,-70\n10,-65.125\n", "utf-8"),
        ("g_L [µS], E_L [V]\r\n2.5e-3, -0.07\r\n0.01, -0.065125", "cp1252"),
        ('"g_L in nS","E_L/mV"\n"2.5","-70"\n\n"10","−65.125"\n,\n', "utf-8-sig"),
        ("g_L (nS);E_L (mV);;\n2,5;-70;;\n10;-65,125;;\n", "utf-8"),
        ('g_L (nS),E_L (mV)\n"2,5",-70\n10,"-65,125"\n', "utf-8"),
        ("sep=|\ng_L nS|E_L mV\n2.5|-70\n10|-65.125\n", "utf-8"),
        ("# two cells\ng_L (nS)\tE_L (mV)\r2.5\t-70\r10\t-65.125\r", "utf-16"),
        ("# g_L (nS),E_L (mV)\n2.5,-70\n# the second\n1e1,-65.125\n", "utf-8"),
        ("g_L,E_L (mV)\n2.5 nS,-0.07 V\n0.01uS,-65.125\n", "utf-8"),
    ],
)
def test_a_file_is_read_as_people_save_it(text, encoding, tmp_path):
    (tmp_path / "cells.csv").write_bytes(text.encode(encoding))
    assert read(tmp_path / "cells.csv") == EXPECTED


@pytest.mark.parametrize(
    "table",
    [
        {"g_L (nS)": [2.5, 10], "E_L (mV)": np.array([-70, -65.125])},
        {"g_L": [2.5, 10] * brian2.nS, "E_L": [-0.07, -0.065125] * pq.V},
        {"g_L": [2.5 * brian2.nS, "10 nS"], "E_L (V)": ["-70 mV", -0.065125]},
        pd.DataFrame({"g_L (nS)": [2.5, 10], "E_L (mV)": [-70, -65.125]}),
        EXPECTED,
    ],
)
def test_a_table_is_read_from_python(table):
    assert read(table) == EXPECTED


def test_columns_that_name_the_rows_are_kept_as_text(tmp_path):
    table = pd.DataFrame({"id": [7, 9], "animal": ["rat a", "rat b"], "q": [1, 2]}, index=[4, 2])
    expected = {"index": ["4", "2"], "id": ["7", "9"], "animal": ["rat a", "rat b"]}
    table.to_csv(tmp_path / "cells.csv")
    assert read(table) == read(tmp_path / "cells.csv") == expected | {"q": ["1", "2"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "It is empty"),
        ("g_L (nS)\n", "no rows"),
        ("2.5,-70\n10,-65\n", "Cannot read the title|Unknown parameter"),
        ("g_L\n2.5\n", r"needs a unit.*title such as g_L \(nS\)"),
        ("g_L (mV)\n2.5\n", "needs a unit like nS"),
        ("g_L (ns/)\n2.5\n", "In the title"),
        ("gL (nS)\n2.5\n", "Did you mean 'g_L'"),
        ("g_L (nS),g_L (uS)\n1,2\n", "two columns for g_L"),
        ("g_L (nS),q\n1,2\n,3\n", "g_L in parameter set 1 is empty"),
        ("g_L (nS),q\n1,2\nnan,3\n", "g_L in parameter set 1"),
        ("g_L (nS)\n1\n2\nn/a\n", "g_L in parameter set 2"),
        ("g_L (nS)\n1\n\n2\n", "g_L in parameter set 1 is empty"),
        ("g_L (nS),q\n1,2\n#N/A,3\n", "g_L in parameter set 1"),
        ("g_L (nS),q\nlow,2\nhigh,3\n", "g_L is also a parameter"),
        ("g_L (nS),q\n1,2\n3\n", "Parameter set 1 has 1 entries under 2"),
        ("g_L (nS)\n2,5\n", "2 entries under 1"),
        ('g_L (nS),q\n"1,500",2\n', "decimals or thousands"),
    ],
)
def test_a_mistake_in_a_file_is_named(text, message, tmp_path):
    (tmp_path / "cells.csv").write_text(text)
    with pytest.raises(tcnet.TcnetError, match=message):
        read(tmp_path / "cells.csv")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("missing.csv", "missing.csv: Cannot read it"),
        ([{"g_L": "1 nS"}], "a dict of arrays"),
        ({}, "no column of numbers"),
        ({"g_L": "1 nS"}, "a list or an array"),
        ({"g_L (nS)": [1, 2], "q": [1]}, "g_L .nS. has 2, q has 1"),
        ({"g_L (nS)": np.array([1, np.nan])}, "parameter set 1 must be a finite number"),
        ({"g_L": [1, np.inf] * brian2.nS}, "parameter set 1 must be a finite number"),
        ({"g_L (nS)": np.ma.array([1, 2], mask=[0, 1])}, "parameter set 1 is empty"),
        ({"g_L (nS)": [1, None]}, "parameter set 1 is empty"),
        ({"g_L (nS)": ["1 nS", "2 mV"]}, "needs a unit like nS"),
    ],
)
def test_a_mistake_in_python_is_named(table, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        read(table)


def test_a_row_or_a_title_may_begin_with_a_number_sign(tmp_path):
    (tmp_path / "rows.csv").write_text("name,q\n#1,5\n#2,6\nx3,7\n")
    (tmp_path / "title.csv").write_text("#,q\n1,5\n2,6\n")
    assert read(tmp_path / "rows.csv") == {"name": ["#1", "#2", "x3"], "q": ["5", "6", "7"]}
    assert read(tmp_path / "title.csv") == {"#": ["1", "2"], "q": ["5", "6"]}


def test_quantities_that_a_dataframe_has_stripped_are_noticed():
    with pytest.warns(tcnet.TcnetWarning, match="beyond 6e-09 nS, and the model has 1 nS"):
        read(pd.DataFrame({"g_L (nS)": np.asarray([5, 6] * brian2.nS)}))
