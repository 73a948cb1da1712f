import contextlib
from pathlib import Path

import lasio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from tests.io.samples import zipped

LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
STRT.M 1.0 :
STOP.M 2.5 :
STEP.M 0.5 :
NULL. -9 :
WELL. B 1 : name
XCOORD.M 6225000.25 :
YCOORD.M 20 :
~Parameter
EKB.M 100 :
~Curve
DEPT.M : depth
GR.API : gamma
FAC. : facies 1=sand, 2=clay
~A
1.0 30.5 1
1.5 95.0 2
2.0 80.0 -9
2.5 20.0 1
"""
BEDS = "Well,From,To,Facies\nA,0,2,sand\nA,2,3,clay\nB,1,4,clay\n"


def read(text, collars=None, **options):
    Path("log.txt").write_text(text)
    if isinstance(collars, str):
        Path("collars.csv").write_text(collars)
        collars = "collars.csv"
    return mps.read_wells("log.txt", collars, **options)


def test_a_las_file_brings_its_position_names_and_gaps():
    well = read(LAS)
    assert well.points.tolist() == [[6225000.25, 20, z] for z in (99, 98.5, 97.5)]
    assert (well.values.tolist(), well.facies_names) == ([1, 2, 1], {1: "sand", 2: "clay"})
    assert set(well.wells) == {"B 1"}
    assert read(LAS, vertical="depth").points[:, 2].tolist() == [1, 1.5, 2.5]
    assert read(LAS, vertical="subsea").points[0, 2] == -99
    assert (
        read(LAS, {"b1": 7}).points[0].tolist()
        == read(LAS, {"log": 7}).points[0].tolist()
        == [7, 1]
    )
    assert read(LAS, variable="gr", threshold=75).values.tolist() == [0, 1, 1, 0]


def test_las_3_with_commas():
    head = (
        LAS.split("~A")[0]
        .replace("2.0 :", "3.0 :\nDLM. COMMA :")
        .replace("~Curve", "~Log_Definition")
    )
    rows = "~Log_Data | Log_Definition\n1.0,30.5,1\n1.5,,2\n2.0,80,\n2.5,20,1\n"
    assert read(head + rows).values.tolist() == [1, 2, 1]


def test_depths_in_feet():
    feet = LAS.replace("DEPT.M", "DEPT.F")
    assert read(feet).points[0, 2] == 100 - 0.3048
    with pytest.raises(mps.FormatError, match=r'is in ft.*unit="m"'):
        read(feet, 7)
    assert [read(feet, 7, unit=unit).points.tolist()[0] for unit in ("m", "ft")] == [
        [7, 0.3048],
        [7, 1],
    ]


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 1, 7, np.nan]), min_size=1, max_size=9),
    st.booleans(),
    st.sampled_from([1.2, 2]),
)
def test_what_lasio_writes_is_read(tmp_path_factory, labels, wrap, version):
    las, labels = lasio.LASFile(), np.array([3, *labels])
    depths = 1000 + 0.25 * np.arange(len(labels))
    las.well["WELL"].value = "15/9-F-1"
    las.append_curve("DEPT", depths, unit="m")
    for name in ("GR", "NPHI", "RHOB", "DT", "RT", "CALI", "SP", "LITH"):
        las.append_curve(name, labels if name == "LITH" else depths / 7)
    path = tmp_path_factory.mktemp("las") / "a.las"
    las.write(str(path), version=version, wrap=wrap)
    well = mps.read_wells(path, {"15/9-F-1": (3, 4)})
    assert np.array_equal(np.c_[well.points[:, 2], well.values], np.c_[depths, labels][labels >= 0])


def test_several_wells_in_one_call():
    files = {"a.las": LAS, "b.LAS": LAS.replace("B 1", "B 2").replace("M 20", "M 50")}
    Path("wells").mkdir()
    for name, text in (files | {"notes.txt": "?"}).items():
        Path("wells", name).write_text(text)
    Path("wells.zip").write_bytes(zipped(files))
    for paths in ("wells", "wells.zip", ["wells/a.las", Path("wells/b.LAS")]):
        assert mps.read_wells(paths).points[:, 1].tolist() == [20] * 3 + [50] * 3
    with pytest.raises(mps.InputError, match="one position"):
        mps.read_wells("wells", (1, 2))


@pytest.mark.parametrize(
    "text",
    [
        BEDS,
        "LITH;Depth_to (m);Depth_from (m);HoleID\nsand;2;0;a\nclay;3;2;\nclay;4;1;b\n",
        "BHID Top Base Rock Porosity\nA 0 2 sand 0.3\nA 2 3 clay 0.1\nB 1 4 clay 0.1\n",
        "Well,Top,Thickness,Facies\nA,0,2,sand\nA,2,1,clay\nB,1,3,clay\n",
        "Well,Top,Facies\nA,0,sand\nA,2,clay\nA,3,\nB,1,clay\nB,4,\n",
        "Well,Top elevation,Base elevation,Facies\nA,4,2,sand\nA,2,1,clay\nB,3,0,clay\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*rows have no facies")
def test_intervals_fill_the_cells_below_their_collars(text):
    wells = read(
        text, "Hole,Easting,Total depth,Depth,RL\nB,2.5,9,9,4\nA,0.5,9,9,4\n", vertical="depth"
    )
    training = mps.Image([[0, 1]], names=["clay", "sand"])
    model = mps.Model(mps.Grid(nx=3, ny=5), mps.HardData(wells), names=training.names)
    cells, energies = model._terms[0].tracker.cell_energies()
    assert dict(zip(cells, energies.argmin(axis=1), strict=True)) == {
        0: 1,
        3: 1,
        6: 0,
        5: 0,
        8: 0,
        11: 0,
    }


@pytest.mark.parametrize(
    ("text", "collars", "last"),
    [
        (BEDS, "BHID,XCOLLAR,YCOLLAR,ZCOLLAR\nA,1,2,50\nB,3,4,60\n", [[3, 4, 59], [3, 4, 56]]),
        (BEDS, {"A": (1, 2), "B": (3, 4)}, [[3, 4, 1], [3, 4, 4]]),
        (BEDS, {k: {"x": 3, "elevation": 60} for k in "AB"}, [[3, 59], [3, 56]]),
        (
            BEDS,
            "id,x,y,z,dip,azimuth\nA,1,2,9,-90,0\nB,3,4,9,-30,90\n",
            [[3 + 0.75**0.5, 4, 8.5], [3 + 12**0.5, 4, 7]],
        ),
        ("From,To,Facies\n1,4,0\n", 3, [[3, 1], [3, 4]]),
        ("Well,From,To,Facies\n007,1,4,0\n", "Well,X\n1,0\n7,3\n", [[3, 1], [3, 4]]),
        ("Well,From,To,Facies\n#2,1,4,0\n", "Well,X\n#1,0\n#2,3\n", [[3, 1], [3, 4]]),
        (
            "Well,X,Y,Z,From,To,Facies\nA,3,4,60,0,1,1\nA,3,4,60,1,4,0\n",
            None,
            [[3, 4, 59], [3, 4, 56]],
        ),
    ],
)
def test_the_ways_to_place_a_well(text, collars, last):
    np.testing.assert_allclose(read(text, collars).intervals[-1], last)


def test_samples_in_a_table():
    assert read("Depth,Facies\n1,sand\n2,clay\n", 3).points.tolist() == [[3, 1], [3, 2]]
    path = read("MD,X,Y,Z,Facies\n1,5,5,-1,0\n2,6,5,-1.5,1\n").points
    assert path.tolist() == [[5, 5, -1], [6, 5, -1.5]]
    bare = read("9 1.5 0\n9 2.5 1\n", {9: 3}, columns=("well", "depth", "facies"))
    assert (bare.points.tolist(), bare.values.tolist()) == ([[3, 1.5], [3, 2.5]], [0, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAS.rsplit("2.5 20", 1)[0], "STOP is 2.5"),
        ("MD,TVD,Facies\n1,1,0\n2,1.7,1\n", "not vertical"),
        ("Top,Facies\n0,sand\n2,clay\n", "last bed"),
    ],
)
def test_what_may_be_lost_is_said(text, message):
    with pytest.warns(mps.MpsWarning, match=message):
        read(text, 3)


@pytest.mark.parametrize(
    ("text", "collars", "message"),
    [
        (BEDS, None, "collars="),
        (BEDS.replace("A,0", "A,?"), {"A": 1, "B": 2}, r"line 2: .*got '\?'"),
        (BEDS, {"A": 1}, "no position for the well 'B'"),
        (BEDS, "Well,X\nA,1\na,2\n", "line 3: .*second collar"),
        (BEDS, "Well,X,Y,Inclination\nA,1,1,0\nB,2,2,30\n", "'dip'"),
        (BEDS, "Well,X,Y,Z,Plunge\nA,1,1,0,90\nB,2,2,0,30\n", "'Plunge' suggests inclined"),
        (BEDS, {"A": 1, "B": (1, 2)}, "same coordinates"),
        (BEDS.replace("A,2,3", "A,1,3"), {"A": 1, "B": 2}, "line 3: .*overlaps that on line 2"),
        ("From,To,Facies\n-1,-2,0\n", (1, 2, 3), "depths are negative"),
        (BEDS.replace("Well", "Sondage"), 3, "'Sondage' names several wells"),
        ("Depth,Thickness,Facies\n1,2,3\n", 3, "tops of the beds"),
        ("Depth,GR,SP\n1,2,3\n", 3, "variable="),
        (LAS.replace("95.0 2", "95.0"), None, "cut short"),
        (LAS.replace("GR.API : gamma\n", ""), None, "each of the 2 curves"),
        (LAS.replace("DEPT.M", "TIME.S"), None, "not depth"),
        (LAS.split("~A")[0], None, "cut short"),
    ],
)
def test_doubtful_wells_are_refused_with_the_cause(text, collars, message):
    with pytest.raises(mps.InputError, match=message):
        read(text, collars)


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
@settings(max_examples=100)
@given(
    st.sampled_from([LAS, BEDS]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text(" \n,.:~-09a", max_size=3),
)
def test_mutated_logs_raise_only_our_errors(save, text, place, dropped, inserted):
    at = int(place * len(text))
    with contextlib.suppress(mps.InputError):
        mps.read_wells(
            save(text[:at] + inserted + text[at + dropped :]), {"A": 1, "B": 2, "B 1": 3}
        )
