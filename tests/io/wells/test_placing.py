"""Where the rows of a log lie, by their datum, their unit and their well's path."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps

from .test_logs import read

COLLAR = (10, 20, 30)


def las(curves, rows, header=""):
    lines = [f"{x} :" for x in header.split("/") if x], [f"{x} :" for x in curves.split()]
    head = ["~V", "VERS. 2.0 :", "WRAP. NO :", "~W", "NULL. -999.25 :"]
    return "\n".join([*head, *lines[0], "~C", *lines[1], "~A", *rows.split("/"), ""])


def table(text):
    return text.replace("/", "\n") + "\n"


def heights(wells):
    return (wells.points if wells.intervals is None else wells.intervals)[..., -1].tolist()


@pytest.mark.parametrize("form", ["table", "las"])
@pytest.mark.parametrize(
    ("name", "subsea"),
    [(x, 800) for x in ("TVDSS", "SSTVD", "TVD_SS", "Z_TVDSS", "TVDMSL")]
    + [(x, 770) for x in ("TVD", "TVDKB", "TVDRKB", "TVDRT")],
)
def test_a_true_depth_outranks_a_measured_one(form, name, subsea):
    text = table(f"well,MD,{name},facies/A,1000,800,1")
    text = text if form == "table" else las(f"DEPT.M {name}.M LITH.", "1000 800 1")
    for vertical, wanted in (("subsea", subsea), ("elevation", -subsea), ("depth", subsea + 30)):
        assert heights(read(text, COLLAR, vertical=vertical)) == [wanted]


@pytest.mark.parametrize(
    ("text", "vertical", "wanted"),
    [
        ("TVDSS,facies/100,1", "elevation", [-100]),
        ("TVDSS,facies/100,1", None, [100]),
        ("Depth (m TVDSS),facies/100,1", "elevation", [-100]),
        ("Z,facies/-2166,1", "subsea", [2166]),
        ("MD,Z,facies/2200,-2166,1", "subsea", [2166]),
        ("depth,facies/m TVDSS,-/100,1", "elevation", [-100]),
        ("depth,base,facies/2,5,1/7,9,0", "depth", [2, 7]),
        ("Z,facies/-2166,1", "depth", [2196]),
        ("Z,facies/2166,1/2167,1", "subsea", [2166, 2167]),
        ("MD,Z,facies/10,20,1/20,10,1", "subsea", [-20, -10]),
        ("MD,Z,facies/40,10,1/50,20,1", "elevation", [-10, -20]),
        ("MD,TVDSS,facies/40,-999.25,1/50,-999.25,1", "subsea", [10, 20]),
        ("Z,facies/-998.5,1/-999,1/-999.5,1", None, [-998.5, -999, -999.5]),
        ("top,bot,facies/30,26,clay/26,20,sand", None, [[30, 26], [26, 20]]),
        ("top,bot,facies/30,26,clay/26,-2,sand", "depth", [[0, 4], [4, 32]]),
        ("top,thickness,facies/30,4,clay/26,6,sand", None, [[30, 26], [26, 20]]),
        ("Top (m AOD),Base (m AOD),facies/12,8,clay", None, [[12, 8]]),
        ("top_md,base_md,top_tvdss,base_tvdss,facies/90,95,50,55,1", "subsea", [[50, 55]]),
        ("well,base,lithology/A,4,clay/A,10,sand", "depth", [[0, 4], [4, 10]]),
        ("base elevation,lithology/26,clay/20,sand", None, [[30, 26], [26, 20]]),
        ("base,thickness,lithology/4,1,clay", "depth", [[3, 4]]),
        ("well,depth,facies/units,ft,/A,100,1", "depth", [30.48]),
        ("units,ft,/well,depth,facies/A,100,1", "depth", [30.48]),
        ("well,depth,gr,facies/,ft,gAPI,/A,100,70,1", "depth", [30.48]),
    ],
)
def test_levels_count_in_their_own_direction(text, vertical, wanted):
    assert heights(read(table(text), COLLAR, vertical=vertical, unit="m")) == wanted


@pytest.mark.parametrize(
    ("text", "options", "message", "wanted"),
    [
        ("top,base,facies/20,16,clay", {}, "taken for elevations.*columns=", [[20, 16]]),
        ("MD,SSTVD,facies/40,-10,1/50,-20,1", {}, "taken for an elevation", [-10, -20]),
        ("Z,facies/20,1/10,1", {"vertical": "subsea"}, "falls from row to row", [-20, -10]),
        ("from,to,facies/0,12,clay/12,-999.25,sand", {}, "no top and base.*line 3", [[30, 18]]),
        ("from,to,facies/0,2,1/2,-99,0", {"missing": [-99]}, "no top and base", [[30, 28]]),
        ("from,to,facies/0,2,1/5,3,0", {}, "line 3: .*above its top", [[30, 28], [25, 27]]),
        ("base,facies/4,clay/,sand/9,clay", {}, "line 3, 4", [[30, 26]]),
        ("md,dip,azimuth,facies/1,10,0,1/2,25,170,0/3,5,60,1", {}, "too fast", [29, 28, 27]),
        ("md,inc,facies/0,60,1/10,60,1", {}, "straight below", [30, 25]),
    ],
)
def test_what_is_in_doubt_is_said(text, options, message, wanted):
    with pytest.warns(mps.MpsWarning, match=message):
        assert heights(read(table(text), COLLAR, **options)) == wanted


def test_columns_settle_a_doubt():
    text, names = table("top,base,facies/20,16,clay"), "from {0}/to {0}/facies"
    assert heights(read(text, COLLAR, columns=names.format("elevation").split("/"))) == [[20, 16]]
    assert heights(read(text, COLLAR, columns=names.format("depth").split("/"))) == [[10, 14]]
    assert read("1 7\n", 0, columns=("depth", "dip")).values.tolist() == [7]


@pytest.mark.parametrize(
    ("text", "collars", "wanted"),
    [
        (table("x,y,md,facies/0,5,0,1/6,5,10,1/12,5,20,0"), None, [[0, 0], [6, 8], [12, 16]]),
        (las("DEPT. X. Y. LITH.", "0 0 5 1/10 6 5 -999.25/20 12 5 0"), None, [[0, 0], [12, 16]]),
        (table("x,y,md,facies/100,5,0,1/106,5,10,1"), (100, 5, 9), [[100, 9], [106, 1]]),
        (las("DEPT. INC. AZI. LITH.", "0 90 90 1/10 90 90 1"), (3, 5), [[3, 0], [13, 0]]),
        (table("from,to,dip,azimuth,facies/0,8,-30,270,1"), (3, 5), [[3 - 12**0.5, 2]]),
        (table("from,to,inclination,azimuth,facies/0,8,90,0,1"), (3, 5), [[3, 4]]),
        (
            las("DEPT. NORTH. EAST. LITH.", "0 0 0 1/10 0 6 1", "X. 10 /Y. 5"),
            None,
            [[10, 0], [16, 8]],
        ),
        (las("TVD. NORTH. EAST. LITH.", "90 0 7 1", "X. 10 /Y. 5"), None, [[17, 90]]),
        (las("TVD. NORTH. EAST. LITH.", "9 5 507 1", "X. 500 /Y. 5"), None, [[507, 9]]),
        (las("DEPTH. X. Y. LITH.", "0 0 5 0/10 6 5 1"), None, [[0, 0], [6, 8]]),
        (table("x,y,from,to,facies/3,5,0,10,1/9,5,10,20,0"), None, [[3, 4], [9, 12]]),
        (table("well,x,y,z,from,to,facies/A,1,5,9,0,2,1/,,,,2,4,0"), None, [[1, 8], [1, 6]]),
        (table("depth,facies/1,1"), table("well,x,y,GL,KB/log,1,5,7,9"), [[1, 8]]),
        (table("tvd,ns,ew,facies/9,0,-2,1"), (3, 5), [[1, 9]]),
    ],
)
def test_a_log_follows_its_well(text, collars, wanted):
    np.testing.assert_allclose(read(text, collars).points, np.insert(wanted, 1, 5, axis=1))


def test_rounded_positions_close_together_give_the_true_depth():
    rows = (f"{0.6 * md:.1f},0,{md:.2f},1" for md in np.arange(0, 300, 0.15))
    wells = read(table("/".join(["x,y,md,facies", *rows])))
    assert wells.points[-1, 2] == pytest.approx(0.8 * 299.85, abs=0.1)


def test_collars_with_dips_of_both_signs_and_gaps():
    beds = table("well,from,to,facies/A,0,10,1/B,0,10,1/C,0,10,1/D,0,10,1")
    collars = "bh_id,bh_x,bh_y,bh_z,dip,azimuth/A,0,0,9,-60,0/B,0,0,9,30,0/C,0,0,9,-999,-999/"
    with pytest.warns(mps.MpsWarning, match="no collar elevation.*line 5"):
        wells = read(beds, table(collars + "D,0,0,-9999,-90,0"))
    np.testing.assert_allclose(wells.intervals[:, 1, 2], [9 - 75**0.5, 14, -1])


@given(st.floats(20, 2000), st.floats(0, 360), st.floats(0.05, 1), st.integers(2, 6))
def test_a_survey_of_a_circle_gives_the_circle(save, radius, azimuth, share, stations):
    angles = np.linspace(0, 100, stations).tolist()
    rows = "".join(f"A,{radius * x * np.pi / 180!r},{x!r},{azimuth!r}\n" for x in angles)
    log = save(f"well,from,to,facies\nA,0,{radius * share!r},1\n")
    (survey := log.with_name("survey")).write_text(f"well,md,inclination,azimuth\n{rows}")
    wells = mps.read_wells(log, (0, 0), surveys=survey)
    across, bearing = radius * (1 - np.cos(share)), np.radians(azimuth)
    end = [across * np.sin(bearing), across * np.cos(bearing), radius * np.sin(share)]
    np.testing.assert_allclose(wells.intervals[-1, 1], end, atol=1e-6)
    # The bed is cut into pieces, so that even their middles lie on the path.
    off = np.hypot(radius - np.hypot(*wells.points.T[:2]), wells.points[:, 2]) - radius
    assert np.abs(off).max() < 1e-3 * radius


def test_a_survey_may_stand_among_the_logs():
    Path("dev.csv").write_text(table("MD (ft),Dip,Azimuth/100,-30,90"))
    Path("log.csv").write_text(table("MD (m),Facies/10,1"))
    wells = mps.read_wells(["dev.csv", "log.csv"], (0, 0), unit="m")
    np.testing.assert_allclose(wells.points, [[75**0.5, 0, 5]])
    Path("dev.csv").write_text(table("well,md,inc,azi/other,0,0,0"))
    with pytest.warns(mps.MpsWarning, match="stations for 'other', and none for 'log'"):
        mps.read_wells("log.csv", (0, 0), surveys="dev.csv")


@pytest.mark.parametrize(
    ("curve", "header", "wanted"),
    [
        ("DEPT.0.1IN", "", -30.48),
        ("DEPT..1IN", "", -30.48),
        ("DEPT.", "STRT.F 12000", -3657.6),
    ],
)
def test_units_of_depth(curve, header, wanted):
    wells = read(las(f"{curve} LITH.", "12000 1", header), (0, 0, 0), unit="m")
    assert heights(wells) == [pytest.approx(wanted)]


@pytest.mark.parametrize(
    ("header", "datum"),
    [
        ("EPD.M 64 /APD.M 32 /EKB.M 32", 96),
        ("EPD.M 64 /APD.F 100", 94.48),
        ("PDAT. GL /EGL.M 64 /APD.M 5", 69),
        ("EPD.M 0 /APD.M 0 /EKB.M 32", 32),
        ("LMF. DF /EKB.M 32 /EDF.M 31 /EGL.M 25", 31),
        ("LMF. G.L. /EKB.M 32 /EDF.M 31 /EGL.M 25", 25),
        ("LMF. Kelly Bushing /EKB.M 32 /EGL.M 25", 32),
        ("LMF. MSL /EKB.M 32", 0),
        ("LMF. GL /PDAT. GL /EPD.M 25 /EKB.M 32", 25),
        ("EKB. 100 ft", 30.48),
        ("EKB.M -9999 /EGL.M 25", 25),
    ],
)
def test_the_datum_of_a_las_file(header, datum):
    wells = read(las("DEPT.M LITH.", "1 1", f"X.M 5 /Y.M 6 /{header}"))
    assert heights(wells) == [pytest.approx(datum - 1)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table("from,to,facies/0,20,sand/2,4,sand/6,12,clay"), {}, "line 4: .*on line 2"),
        (las("DEPT.FURLONG LITH.", "1 1"), {"unit": "m"}, "unit 'FURLONG'"),
        (table("well,depth,facies/units,ell,/A,1,1"), {}, "unit 'ell'"),
        (table("Depth (yd),facies/1,1"), {}, "unit 'yd'"),
        (table("md,inc,azi,facies/0,0,0,1/9,200,0,1"), {}, "line 3: .*degrees"),
        (table("TVDSS,facies/1,1"), {"vertical": "depth"}, "elevation of each collar"),
        (table("depth,facies/1,loam/2,peat/3,sand"), {"lithologies": {"a": "sand"}}, "'loam', 'p"),
        (table("depth,facies/1,a"), {"lithologies": {"a": 1, "b": "sand"}}, "labels or names"),
    ],
)
def test_what_would_be_misplaced_is_refused(text, options, message):
    with pytest.raises(mps.InputError, match=message):
        read(text, (0, 0), **options)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 6), st.integers(0, 2)), min_size=1))
def test_an_overlap_is_found_wherever_it_lies(save, beds):
    path = save("from,to,facies\n" + "".join(f"{a},{a + n},{k}\n" for a, n, k in beds))
    if any(k != j and a <= b < a + n for a, n, k in beds for b, _, j in beds):
        with pytest.raises(mps.FormatError, match=r"overlaps|sums"):
            mps.read_wells(path, 0)
    else:
        assert len(mps.read_wells(path, 0)) == len(beds)


def test_lithologies_become_facies():
    log = table("top,lithology/0,Topsoil/1,Fine  SAND/3,no recovery/4,clay/5,gre\u0300s/6,")
    meant = {"fine sand": "sand", "topsoil": None, "no recovery": None, "grès": "sand", 7: "clay"}
    with pytest.warns(mps.MpsWarning, match="no facies"):
        wells = read(log, 0, lithologies=meant)
    assert wells.values.tolist() == ["sand", "clay", "sand"]
    assert heights(wells) == [[1, 3], [4, 5], [5, 6]]
    codes = read(las("DEPT. LITH.", "1 30000/2 65000"), 0, lithologies={30000: 1, "65000": 0})
    assert codes.values.tolist() == [1, 0]


def test_names_of_wells_stay_text():
    for name in ("12E3", "15_9", "007"):
        assert read(las("DEPT. LITH.", "1 1", f"WELL. {name}"), 0).wells.tolist() == [name]
    numbers = read(table("well,depth,facies/12E3,1,1/7,1,1"), table("well,x/7,0/12E3,5"))
    assert (numbers.wells.tolist(), numbers.points[0, 0]) == (["12E3", "7"], 5)
    beds = table("well,from,to,facies/#A,0,4,sand/B,0,4,clay")
    assert read(beds, table("well,x/#A,1/B,2")).wells.tolist() == ["#A", "B"]
    with pytest.warns(mps.MpsWarning, match="'#A' start as comments do"):
        assert read(beds, {"B": 2}).wells.tolist() == ["B"]


def test_wells_whose_names_are_nearly_the_same_number():
    wells = read(table("well,depth,facies/1.1,1,0/1.10,1,1"), table("well,x/1.10,5/1.1,3"))
    assert (wells.wells.tolist(), wells.points[:, 0].tolist()) == (["1.1", "1.10"], [3, 5])


@pytest.mark.parametrize("name", ["Surface", "DEM", "Kote"])
def test_a_column_that_may_be_the_collars_elevation_is_queried(name):
    for log, collars in (
        ("well,from,to,facies/A,0,2,1", table(f"well,x,y,{name},EOH/A,1,2,30,2")),
        (f"well,x,y,{name},from,to,facies/A,1,2,30,0,2,1", None),
    ):
        with pytest.raises(mps.FormatError, match=f"but '{name}' may hold it"):
            read(table(log), collars)
        assert heights(read(table(log), collars, vertical="depth")) == [[0, 2]]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("x,y,z,facies/0,0,9,1/0,0,8,1/50,0,7,1/50,0,6,0/90,0,9,1", 3),
        ("x,y,from,to,facies/0,0,0,2,1/,,2,4,0/50,0,0,3,0", 2),
        ("x,y,depth,facies/0,0,1,1/50,0,1,1/0,0,2,0/50,0,2,1", 2),
        ("x,y,md,facies/0,0,0,1/6,0,10,1/50,0,0,1/56,0,10,0", 2),
        ("x,y,z,facies/0,0,9,1/30,0,8,1/60,0,7,0", 1),
    ],
)
def test_wells_without_names_are_told_apart_by_their_places(text, count):
    assert len(set(read(table(text)).wells)) == count


def test_a_variable_beside_columns_would_have_no_effect():
    with pytest.raises(mps.InputError, match="leave out variable="):
        read(table("a,b,c/1,2,3"), 0, columns=("depth", "rock", None), variable="c")


def test_printing_says_what_was_taken_for_what():
    text = las("DEPT.F TVD.F LITH.", "100 100 1/200 200 0", "X.M 5 /Y.M 6 /EKB.M 40")
    assert str(read(text, unit="m")).split("\n") == [
        "PointSet(2 points of 1 well in 3D, with 'LITH')",
        "columns: facies 'LITH', level 'TVD', x 'collar x (X)', y 'collar y (Y)'",
        "stated units: m for 'collar x (X)', 'collar y (Y)', 'collar elevation (EKB)' and ft for "
        "'TVD'",
        "datum: 'collar elevation (EKB)', at 40",
        "direction: 'TVD' is a true depth below the collar",
        "path: vertical",
        "unit of length: m",
        "vertical axis: elevation",
        *("x: 5 to 5", "y: 6 to 6", "z: -20.96 to 9.52", "LITH: 0 to 1"),
    ]
