import struct

import numpy as np
import pytest

import mpsdsl as mps

from .samples import geoeas, sgems

GRID = mps.Grid(nx=4, ny=3)
UNNAMED = [f"col{i}, unknown" for i in range(1, 6)]


@pytest.fixture
def read(save):
    return lambda contents, **options: mps.read_points(save(contents), **options)


def test_hard_data_need_no_reshaping(read):
    wells = read(geoeas("2", "XYZD", [[3, 0, 0, 1], [0, 2, 0, 0]]))
    model, values = mps.Model(GRID, mps.HardData(wells.points, wells.values)), np.zeros((3, 4))
    assert model.energy(values) == np.inf
    values[0, 3] = 1
    assert model.energy(values) == 0


@pytest.mark.parametrize("place", [[3, 0, 0], [3, 0]])
def test_soft_data_need_no_reshaping(read, place):
    soft = read(geoeas("title", UNNAMED[: len(place) + 2], [[*place, 0.2, 0.8]]))
    assert soft.points.tolist() == [place]
    model = mps.Model(GRID, mps.SoftData(soft.points, soft.probabilities()))
    assert model.energy(np.zeros((3, 4))) == pytest.approx(-np.log(0.2))
    assert soft.probabilities([255, 0])[255].tolist() == [0.2]


def test_probabilities_whose_labels_are_in_doubt(read):
    with pytest.raises(mps.InputError, match="which labels"):
        read("x y p1 p0\n1 2 0.2 0.8\n").probabilities()
    single = read("x y sand\n1 2 0.2\n")
    with pytest.raises(mps.InputError, match="which labels"):
        single.probabilities()
    with pytest.raises(mps.InputError, match="each of the 1 columns"):
        single.probabilities([0, 1])
    assert single.probabilities([1])[1].tolist() == [0.2]


@pytest.mark.parametrize(
    "text",
    [
        'Well,Easting (m),Northing (m),Facies,Note\nB 1,1500.5,20,2,"dry,\nhard"\nB 2,7,8.5,0,\n',
        "id;x;y;facies\n;m;m;-\n1;1.500,5;20;2\n2;7;8,5;0\n",
        ',X,Depth,code\n0,"1,500.5",20,2\n1,7,8.5,0\n',
        'sep=,\nx,y,f\n"1500,5",20,2\n7,"8,5",0\n',
        "X [m] Y [m] facies\n1500.5 20 2 # cored\n# a remark\n7 8.5 0\n",
        "# x y facies\n1.5005e+03 20 2\n7 8.5 0\n",
        '"x" "y" "f"\n"1" 1500.5 20 2\n"2" 7 8.5 0\n',
        "Well\tx\ty\tnote\tf\nB 1\t1 500,5\t20\t\t2\nB 2\t7\t8,5\twet\t0\n",
        "Origin: 100 200 0\nx y f\n1500.5 20 2\n7 8.5 0\n",
        "t\n3\nx\ny\nf\n1500.5 20 2 well A\n7 8.5 0\n",
        't\n3\nx\ny\nf\n"1500.5 20 2",\n"7 8.5 0",\n',
        "  # 2 = sand, 0 = clay\n  x,y,f\n  1500.5,20,2\n  7,8.5,0\n",
        "2\nx y f\n1500.5 20 2\n7 8.5 0\n",
        "\n3\nx\ny\nf\n1500.5 20 2\n7 8.5 0\n",
    ],
)
def test_tables_as_programs_export_them(read, text):
    wells = read(text)
    assert wells.points.tolist() == [[1500.5, 20], [7, 8.5]]
    assert wells.values.tolist() == [2, 0]


def test_an_sgems_point_set(read):
    wells = read(sgems("Point_set", struct.pack(">I", 2), ["f"], [1, 2, 3, 4, 5, 6, 7, 8]))
    assert (wells.points.tolist(), wells.values.tolist()) == ([[1, 2, 3], [4, 5, 6]], [7, 8])


def test_choosing_variables_and_columns(read):
    text = "x,y,facies,porosity\n1,2,3,0.5\n4,5,6,-999\n"
    assert read(text).names == ("facies", "porosity")
    np.testing.assert_array_equal(read(text).values, [[3, 0.5], [6, np.nan]])
    assert read(text, variable="FACIES").values.tolist() == [3, 6]
    swapped = read(text, columns=("y", "x", "rock", None))
    assert (swapped.points.tolist(), swapped.names) == ([[2, 1], [5, 4]], ("rock",))
    with pytest.raises(mps.InputError, match="once each"):
        read(text, columns=("x", "x", "rock", None))


def test_a_coordinate_of_minus_999_is_a_place(read):
    assert read("x y f\n-999 2 1\n").points.tolist() == [[-999, 2]]


def test_the_decimal_mark_can_be_named(read):
    text = "x\ty\tf\n1,250\t2\t1\n"
    assert [read(text, decimal=mark).points[0, 0] for mark in ",."] == [1.25, 1250]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x y f\n1 2 1\n3 4 -999\n", "1 of 2 rows have no value.*line 3"),
        ("w,x,y,f\nA,1,2,1\nTotal,1,2,1\n", "line 3: this row sums up"),
        ("w,x,y,f\nA,1,2,1\n#B,3,4,0\n", "line 3: this row starts as a comment"),
        ("well,x,y,f\n#9,9,9,9\n1,1,2,1\n", "line 2: this row starts as a comment"),
        ("x,y,depth of core,rock\n1,2,3,sand\n", "'depth of core' was not taken for a coordinate"),
        ("x,y,Kote,rock\n1,2,3,sand\n", "'Kote' was not taken for a coordinate"),
        ("f,x,y,z\n1,1,2,\n", "'z' is empty"),
        ("u v f\n1 2 1\n", "'u', 'v' were taken for x, y"),
    ],
)
def test_what_is_left_out_or_assumed_is_said(read, text, message):
    with pytest.warns(mps.MpsWarning, match=message):
        assert read(text).points.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (geoeas("3", "XYD", [[1, 2, 0], [3, 4, 1]]), "line 1: .*announces 3 rows but there are 2"),
        ("x,y,f\n1,2,0\n3,4,1\n5,6", "line 4: expected 3 values; got 2.*cut short"),
        ("x,y,f\n1,2,0\n3,5,4,1\n5,6,1\n", "line 3: expected 3 values; got 4"),
        ("x,y,f\n1,2,0\n,4,1\n", "line 3: a coordinate is missing"),
        ("x,y,f\n1,2,sand\n3,4,0\n5,6,1\n", "line 2: .*column 3; got 'sand'.*missing="),
        ("x\ty\tf\n1\t2\t0\n1,250\t2\t1\n", "line 3: '1,250' may have decimals or thousands"),
        ("x;y;f\n1.250;2,5;1\n", "line 2: '1.250' may have.*decimal="),
        ("x;y;f\n1.5;2;0\n3;2,5;1\n", "line 3: '2,5' has a decimal comma"),
        ("x,y,f\nn.d.,?,1\n1,2,1\n3,4,0\n", "line 2: .*got 'n.d.'"),
        ("x,y,f\n1,2,1\nx,y,f\n3,4,0\n", "line 3: expected a number"),
        ("facies,z,y,x\n1,2,3,\n0,2,4,\n", "line 2: the column 'x' is empty"),
        ('x,y,f\n1,2,a\n3,4,"b\n5,6,c\n', "line 3: a quote is not closed"),
        ('x,y,f\n1,2,"a\n3,4,"b c\n5,6,c\n', "line 2: a quote is not closed"),
        ("x,y,f\n1,2,a\n3,4,b,,,,,7\n5,6,c\n", "line 3: expected 3 values; got 8"),
        ("t\n4\nwell\nx\ny\nf\n#1 110 80\n#2 7 8.5 0\n", "line 7: expected 4 values"),
        ("x y z\n1 2 3\n", "all coordinates.*columns="),
        ("x y easting f\n1 2 3 4\n", "same axis"),
        ("id a b c\n1 2 3 4\n", "not clear which"),
        ("1,2,3,sand\n4,5,6,clay\n", "not clear which"),
        ("1 2 3 4 5\n", "not clear which"),
        ("y x rock type\n4 2 3\n", "line 1: the names on this line do not match"),
        ("x y f\n1 2 1\n3 4 0\n5 6 1\n9 12 2\n", "line 5: this row holds the sums"),
    ],
)
def test_doubtful_files_are_named_with_line_and_cause(read, text, message):
    with pytest.raises(mps.FormatError, match=f"sample.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "BHID,XC,YC,ROCK\n1,110,80,2\n2,7,8.5,0\n",
        "ROCK,YCOLLAR,Hole No.,XCOLLAR\n2,80,1,110\n0,8.5,2,7\n",
        "t\n4\nWell number\nYlocation in metres\nXlocation in metres\nf\n1 80 110 2\n2 8.5 7 0\n",
        "Station,N,E,f\n1,80,110,2\n2,8.5,7,0\n",
        "Well,X,Depth,Facies\n#1,110,80,2\nB2,7,8.5,0\n",
        '"Well","X","Depth","Facies"\n"#1","110","80","2"\n"B2","7","8.5","0"\n',
        "Well X Depth Facies\n#1 110 80 2\n#2 7 8.5 0\n",
        "t\n4\nwell\nx\ny\nf\n#1 110 80 2\n#2 7 8.5 0\n",
        "X_UTM33N,Depth below surface,Faciès\n110,80,2\n7,8.5,0\n",
        "x,y,f\n110,80,1.9999999\n7,8.5,1e-8\n",
        "x,y,f,valid\n110,80,2,yes\n,,1,no\n7,8.5,0,\n",
        "X (m),Depth (cm),Facies\n110,8000,2\n7,850,0\n",
        "X,Depth,Facies\nmetres,mm,-\n110,80000,2\n7,8500,0\n",
    ],
)
def test_identifiers_units_and_marks_of_validity(read, text):
    wells = read(text)
    assert (wells.points.tolist(), wells.values.tolist()) == ([[110, 80], [7, 8.5]], [2, 0])


def test_feet_are_converted_or_queried(read):
    assert read("X (m),Depth (ft),Facies\n1,100,1\n").points.tolist() == [[1, 30.48]]
    assert read("X_ft,Depth_ft,Facies\n1,100,1\n").points.tolist() == [[1, 100]]
    with pytest.warns(mps.MpsWarning, match="no unit is stated for 'X'.*unit="):
        read("X,Depth (ft),Facies\n1,100,1\n")
    assert read("X,Depth (ft),Facies\n1,100,1\n", unit="metres").points.tolist() == [[1, 30.48]]


@pytest.mark.parametrize(("gap", "options"), [("-999.25", {}), ("n.d.", {"missing": "N.D."})])
def test_the_gaps_of_well_logs(read, gap, options):
    with pytest.warns(mps.MpsWarning, match="line 3"):
        found = read(f"X,Y,Z,FACIES\n5,5,1.5,1\n5,5,2.5,{gap}\n5,5,3.5,2\n", **options)
    assert found.values.tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "X,Y,Facies,Zone\n1,1,sand,7\n2,1,shale,7\n",
        "Well,Note,X,Y,Unit,Lithology\nA,wet,1,1,Q,sand\nB,dry,2,1,Q,shale\n",
        "1 1 sand\n2 1 shale\n",
    ],
)
def test_facies_in_words(read, text):
    assert read(text).values.tolist() == ["sand", "shale"]
    model = mps.Model(GRID, mps.HardData(read(text)), names=["Shale", "Sand"])
    assert (model.energy(np.eye(3, 4)), model.energy(1 - np.eye(3, 4))) == (0, np.inf)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,porosity,code,facies\n1,1,0.3,4,sand\n2,1,0.1,2,clay\n".replace("code", "facies code"),
        "# 2 = clay, 4 = sand\nx,y,porosity,facies\n1,1,0.3,4\n2,1,0.1,2\n",
        "x;y;facies (2=clay, 4=sand)\n1;1;4\n2;1;2\n",
    ],
)
def test_a_file_s_own_names_for_its_labels_reach_the_model(read, text):
    model = mps.Model(GRID, mps.HardData(read(text)))
    assert (model.names, model.energy(2 + 2 * np.eye(3, 4))) == ({2: "clay", 4: "sand"}, 0)


def test_text_that_may_be_the_facies_is_not_dropped_in_silence(read):
    text = "X,Y,Deposit,Zone\n1,1,sand,7\n"
    with pytest.warns(mps.MpsWarning, match="'Deposit' holds text.*variable="):
        read(text)
    assert read(text, variable="deposit").values.tolist() == ["sand"]
    with pytest.raises(mps.InputError, match="variable="):
        mps.HardData(read("x,y,a,b\n1,1,0,1\n"))


def test_point_sets_join(read):
    both = read("x,y,facies\n1,1,sand\n") + read("x,y,porosity,rock\n2,1,0.3,0\n3,1,0.2,\n")
    assert (both.points.tolist(), both.values.tolist()) == ([[1, 1], [2, 1]], ["sand", 0])
    assert mps.Model(GRID, mps.HardData(both), names={1: "sand"}).energy(np.eye(3, 4)) == 0
    for other in ("x,y,z,f\n1,1,1,0\n", "x,elevation,f\n1,1,0\n", "x_ft,depth_ft,f\n1,1,0\n"):
        with pytest.raises(mps.InputError, match="cannot be joined"):
            read("x_m,depth_m,f\n1,1,0\n") + read(other)


@pytest.mark.parametrize(
    "text",
    [
        "Depth,Facies\n1,sand\n2,clay\n",
        "Well,X,Y,From,To,Facies\nA,1,2,0,5,1\n",
        "XCOLLAR,YCOLLAR,ZCOLLAR,Depth,Facies\n1,2,30,1,0\n1,2,30,2,0\n",
    ],
)
def test_a_log_is_sent_to_its_own_reader(read, text):
    with pytest.raises(mps.FormatError, match="read_wells"):
        read(text)


def test_points_as_rms_exports_them(read):
    assert read("X,Y,Z_TVDSS,Facies\n5,6,1500,1\n").points.tolist() == [[5, 6, 1500]]
    assert read("X_UTME,Y_UTMN,MD,TVDKB,f\n5,6,90,80,1\n").points.tolist() == [[5, 6, 80]]
    assert read("X,Y,MD_m,TVDKB,f\n5,6,90,80,1\n").points.tolist() == [[5, 6, 80]]
    assert read("10 20 1\n30 40 0\n999.0 999.0 999.0\n").values.tolist() == [1, 0]
    with pytest.raises(mps.FormatError, match="line 3: a coordinate is missing"):
        read("x,y,z,f\n1,2,3,1\n1,2,-999.25,1\n")


def test_lithologies_at_points(read):
    text = "x,y,porosity,rock\n1,1,0.3,fine sand\n2,1,0.1,fill\n"
    assert read(text, lithologies={"Fine sand": 1, "fill": None}).values.tolist() == [1]
    with pytest.raises(mps.InputError, match=r"'fill', 'fine sand'.*lithologies="):
        mps.Model(GRID, mps.HardData(read(text)), names=["clay", "sand"])


@pytest.mark.parametrize(
    "names",
    [
        "P SAND,P CLAY",
        "P(sand),P(clay)",
        "sand_prob,clay_prob",
        "pSand,pClay",
        "sand,clay",
        "p1,p0",
    ],
)
def test_soft_points_go_by_their_columns_names(read, names):
    soft = read(f"x,y,{names}\n1,1,0.8,0.2\n")
    terms = [mps.SoftData(soft)]
    terms += [mps.SoftData(soft.points, soft.probabilities())] if "sand" in names.lower() else []
    for term in terms:
        model = mps.Model(GRID, term, names=["clay", "sand"])
        assert model.energy(np.ones((3, 4))) == pytest.approx(-np.log(0.8))


def test_soft_points_whose_names_the_model_lacks(read):
    term = mps.SoftData(read("x,y,P SAND,P CLAY\n1,1,0.8,0.2\n"))
    with pytest.warns(mps.MpsWarning, match="taken for the labels 0, 1"):
        assert mps.Model(GRID, term).energy(np.ones((3, 4))) == pytest.approx(-np.log(0.2))
    with pytest.raises(mps.InputError, match="'CLAY', which is not among"):
        mps.Model(GRID, term, names=["shale", "sand"])
