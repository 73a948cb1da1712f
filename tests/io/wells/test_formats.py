"""Wells in LAS, RMS and AGS4 files and in workbooks."""

import contextlib
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.io.detect import identify

from .test_logs import read
from .test_placing import heights, las

RMS = """1.0
Unknown
A 1 10 20 25
3
MD UNK lin
Zone DISC 1 Upper 2 Lower
Facies DISC 0 shale 1 fine sand
10 20 100 125 1 1
11 20 101 127 1 -999
12 20 102 129 2 0
"""
AGS = """"GROUP","LOCA"
"HEADING","LOCA_ID","LOCA_TYPE","LOCA_NATE","LOCA_NATN","LOCA_GL"
"UNIT","","","m","m","m"
"TYPE","ID","PA","2DP","2DP","2DP"
"DATA","BH1","CP","500.00","600.00","30.00"
"DATA","#2","RC","700.00","600.00","20.00"
"DATA","TP1","TP","","",""

"GROUP","GEOL"
"HEADING","LOCA_ID","GEOL_TOP","GEOL_BASE","GEOL_DESC","GEOL_LEG","GEOL_GEOL"
"UNIT","","m","m","","",""
"TYPE","ID","2DP","2DP","X","PA","PA"
"DATA","BH1","0.00","2.50","Firm, brown ""fissured"" CLAY","","CLAY"
"DATA","#2","0.00","4.00","Dense SAND","","SAND"

"GROUP","HORN"
"HEADING","LOCA_ID","HORN_TOP","HORN_BASE","HORN_ORNT","HORN_INCL"
"UNIT","","m","m","deg","deg"
"TYPE","ID","2DP","2DP","0DP","0DP"
"DATA","#2","0.00","4.00","90","30"
"""
LAS3 = """~Version
VERS. 3.0 :
DLM. COMMA :
~Well
NULL. -999.25 :
WELL. A :
~Log_Definition
DEPT.M : depth {F}
GR.API : gamma ray {F}
~Log_Data | Log_Definition
1.0,80
~Lithology_Parameter
LITH. cuttings : source {S}
~Lithology_Definition
LITHT.M : Lithology top depth {F}
LITHB.M : Lithology base depth {F}
LITHN. : Lithology name {S}
~Lithology_Data | Lithology_Definition
0.0, 2.0, "sand, fine"
2.0, 8.0, clay
~Inclinometry_Definition
MD.M : {F}
AZIM.DEG : {F}
DEVI.DEG : {F}
~Inclinometry | Inclinometry_Definition
0,90,60
9,90,60
"""
BEDS = [["Well", "From", "To", "Facies"], ["A", 0, 2.125, "sand"], [None, 2.125, 3, "clay; soft"]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_an_rms_well():
    well = read(RMS)
    assert well.points.tolist() == [[10, 20, 100], [12, 20, 102]]
    assert (well.values.tolist(), well.facies_names) == ([1, 0], {0: "shale", 1: "fine sand"})
    assert set(well.wells) == {"A 1"}
    assert heights(read(RMS, vertical="depth", variable="zone")) == [125, 126, 127]
    assert identify("log.txt") == ("wells", "RMS well")


@pytest.mark.parametrize("habit", [str, lambda x: x.replace("\n", "\r\n\r\n")])
def test_an_ags_file(habit):
    wells = read(habit(AGS))
    ends = [[500, 600, 27.5], [700 + 12**0.5, 600, 18]]
    np.testing.assert_allclose(wells.intervals[:, 1], ends)
    assert wells.values.tolist() == ["CLAY", "SAND"]
    assert read(AGS, variable="GEOL_DESC").values[0] == 'Firm, brown "fissured" CLAY'
    with pytest.raises(mps.FormatError, match=r"line 14: .*got 'deep'"):
        read(AGS.replace('"4.00","Dense', '"deep","Dense'))


def test_an_ags_hole_s_inclination_is_positive_downwards():
    holes = AGS.replace('"30.00"', '"50"').replace('"20.00"', '"50"').replace('"4.00"', '"10"')
    holes = holes.replace('"2.50"', '"10"').replace('"90","30"', '"90","-30"')
    wells = read(holes + '"DATA","BH1","0","10","90","65"\n')
    assert wells.intervals[:, 1, 2] == pytest.approx([40.94, 55], abs=0.005)


def test_an_ags_file_with_a_broken_line_and_codes_of_both_kinds():
    row = '"DATA","BH1","2.50","3.00","Loose\nSAND","202",""\n"DATA","#2","0.00","4.00","Dense'
    text = AGS.replace('"DATA","#2","0.00","4.00","Dense', row).replace('"","CLAY"', '"201",""')
    text = text.replace('"","SAND"', '"NR04",""')
    assert read(text).values.tolist() == ["201", "202", "NR04"]
    with pytest.raises(mps.FormatError, match="line 16"):
        read(text.replace('"4.00","Dense', '"deep","Dense'))


def test_las_3_with_lithologies_and_a_survey():
    wells = read(LAS3, {"log": (0, 0)})
    assert (heights(wells), wells.values.tolist()) == ([[0, 1], [1, 4]], ["sand, fine", "clay"])
    assert heights(read(LAS3.replace(",90,", " 90 "), {"log": (0, 0)})) == heights(wells)
    assert heights(read(LAS3, (0, 0), variable="GR", threshold=50)) == [0.5]


def test_las_rows_that_wrap_run_on_or_lack_a_position():
    wrapped = las("DEPT. GR. LITH.", "1/70/1/2/80 0").replace("NO", "YES")
    run_on = las("DEPT. GR. LITH.", "1.0-999.25 1/2.0 80.0 0")
    merged = las("DEPT. GR. SP. LITH.", "1,000 7.020101130.188 1/2,000 80.5 3.0 0")
    for text in (wrapped, wrapped.replace("80 0", "80\n0"), run_on, merged):
        assert (heights(read(text, 0)), read(text, 0).values.tolist()) == ([1, 2], [1, 0])
    with pytest.warns(mps.MpsWarning, match="1 of 2 rows have no position"):
        assert heights(read(las("DEPT. X. Y. LITH.", "1 -999.25 -999.25 1/2 5 6 0"))) == [2]


def test_a_workbook_with_logs_collars_and_a_survey():
    collars = [[], [None, "Collars, 2024"], [None, "Well", "X", "Y", "Z"], [None, "A", 5, 6, 10]]
    survey = [["Well", "Depth", "Dip", "Azimuth"], ["A", 0, -30, 0]]
    path = workbook("a.xlsx", notes=[["drilled in May"]], collars=collars, beds=BEDS, dips=survey)
    wells = mps.read_wells(path)
    assert heights(wells) == [[10, 8.9375], [8.9375, 8.5]]
    assert wells.values.tolist() == ["sand", "clay; soft"]
    assert heights(mps.read_wells(workbook("b.xlsx", beds=BEDS), path)) == heights(wells)
    assert heights(mps.read_wells(path, 0, member="Beds")) == [[0, 2.125], [2.125, 3]]
    assert identify(path) == ("wells", "workbook")


def test_a_sheet_for_each_well_and_sheets_of_picks():
    log = [["Depth", "Facies"], [1, 0]]
    path = workbook("a.xlsx", **{"B1.1": log, "B2": log})
    assert mps.read_wells(path, {"B1.1": 1, "B2": 2}).points[:, 0].tolist() == [1, 2]
    picks = [["sx", "sz", "rx", "rz", "time"], [0, 1, 5, 2, 1.5e-7]]
    assert mps.read_traveltimes(workbook("b.xlsx", picks=picks)).times.tolist() == [1.5e-7]
    with pytest.raises(mps.FormatError, match=r"'first', 'second'.*member="):
        mps.read_traveltimes(workbook("c.xlsx", first=picks, second=picks))


def test_a_missing_extra_and_a_foreign_format_are_named(monkeypatch):
    path = workbook("a.xlsx", beds=BEDS)
    Path("a.ags").write_text(AGS)
    for module, extra, file in (("openpyxl", "excel", path), ("python_ags4.AGS4", "ags", "a.ags")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=rf"mpsdsl\[{extra}\]"):
            mps.read_wells(file, 0)
    with pytest.raises(mps.FormatError, match="GEF file, a format that is not read"):
        read("#GEFID= 1, 1, 0\n#EOH=\n0 1 2\n")


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
@settings(max_examples=100)
@given(
    st.sampled_from([RMS, AGS, LAS3]),
    st.floats(0, 1),
    st.integers(0, 20),
    st.text(' \n,."~-09a', max_size=3),
)
def test_damaged_files_give_finite_positions_or_our_errors(save, text, place, dropped, inserted):
    at = int(place * len(text))
    with contextlib.suppress(mps.InputError):
        path = save(text[:at] + inserted + text[at + dropped :])
        assert np.isfinite(mps.read_wells(path, (0, 0) if text is LAS3 else None).points).all()
