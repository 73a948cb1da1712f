"""Units and columns that a reader does not recognise are never passed over in silence."""

import argparse

import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.cli import main
from mpsdsl.cli.files import given

from .samples import FILES, reader

WELLS = "pumped_x,pumped_y,observed_x,observed_y,drawdown"


@pytest.mark.parametrize(
    ("text", "unit", "wanted"),
    [
        ("x (ft),y (ft),head (ft)\n10,20,100\n", "m", [3.048, 6.096, 30.48]),
        ("x (m),y (m),head (cm)\n10,20,150\n", None, [10, 20, 1.5]),
        ("x,y,water_level_ft\n10,20,100\n", "m", [10, 20, 30.48]),
        ("x (ft),y (ft),value (ft)\n10,20,100\n", "m", [3.048, 6.096, 30.48]),
        ("x,y,head (cmH2O)\n10,20,150\n", "m", [10, 20, 1.5]),
        ("x (ft),y (ft),EC_mS/ft\n10,20,2\n", "m", [3.048, 6.096, 2]),
        ("x_ft (UTM),y_ft (UTM),f\n10,20,2\n", "m", [3.048, 6.096, 2]),
        ("x,y,Water (ppm)\n10,20,2\n", None, [10, 20, 2]),
        ("x,y,head (observed)\n10,20,2\n", None, [10, 20, 2]),
        ("x (m),y (m),grain size (mm)\n10,20,2\n", "m", [10, 20, 2]),
        ("x (UTM),y (local),head (masl)\n10,20,2\n", None, [10, 20, 2]),
    ],
)
def test_heads_come_in_the_unit_of_the_coordinates(save, text, unit, wanted):
    heads = mps.read_points(save(text), unit=unit)
    assert [*heads.points[0], *heads.values] == pytest.approx(wanted)


def test_columns_may_state_the_units(save):
    heads = mps.read_points(save("10 20 150\n"), columns=("x (ft)", "y", "head (cm)"), unit="m")
    assert [*heads.points[0], *heads.values] == pytest.approx([3.048, 20, 1.5])
    log = mps.read_wells(save("10 1\n"), 0, columns=("depth (ft)", "facies"), unit="m")
    assert log.points.tolist() == [[0, 3.048]]
    names = ("sx", "sz", "rx", "rz", "time (ms)", "sigma (us)")
    assert mps.read_traveltimes(save("0 1 5 1 3 40\n"), columns=names).sigma.tolist() == [0.04]


@pytest.mark.parametrize(
    ("names", "tilt"), [("md_m,dip_rad,azimuth", np.pi / 6), ("MD,inc_degrees,azi_degrees", 60)]
)
def test_an_angle_s_unit_may_end_its_name(save, names, tilt):
    log = save(f"{names},facies\n0,{tilt},90,1\n10,{tilt},90,1\n")
    assert mps.read_wells(log, (0, 0)).points[1] == pytest.approx([75**0.5, 0, 5])


def test_what_cannot_be_converted_for_sure_is_said(save):
    with pytest.warns(mps.MpsWarning, match="coordinates state no unit"):
        assert mps.read_points(save("x,y,head (cm)\n1,2,150\n")).values.tolist() == [1.5]
    with pytest.warns(mps.MpsWarning, match="was not converted"):
        mps.read_points(save("x (ft),y (ft),rate (ft3/d)\n1,2,150\n"), unit="m")


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (mps.read_points, "x,y,depth to water\n1,2,3\n", "no head"),
        (mps.read_points, "x,y,Water level (m bgl)\n1,2,3\n", "no head"),
        (mps.read_points, "x,y,head (kPa)\n1,2,3\n", "unit 'kPa'"),
        (mps.read_points, "x,y,head_kPa\n1,2,3\n", "unit 'kPa'"),
        (mps.read_drawdowns, f"{WELLS} (cm)\n0,0,5,0,10\n", "positions state no unit"),
        (mps.read_wavelet, "depth_m,a\n-1,0\n0,1\n1,0\n", "must be in time"),
        (mps.read_resistivity, "ax,bx,mx,nx,r/foo/ohm\n0,3,1,2,8\n", "unit 'foo/ohm'"),
        (mps.read_points, "x (ft),y,f\nm,m,-\n1,2,3\n", "also has the unit 'm'"),
        (mps.read_points, "x (miles),y (miles),f\n1,2,3\n", "unit 'miles'"),
        (mps.read_traveltimes, "sx (rods),sz,rx,rz,t\n0,1,5,1,3\n", "unit 'rods'"),
        (mps.read_traveltimes, "sx,sz,rx,rz,t (ms),err (ticks)\n0,1,5,1,3,1\n", "unit 'ticks'"),
        (mps.read_drawdowns, f"{WELLS},time\n0,0,5,0,0.1,1\n0,0,5,0,0.2,9\n", "only steady"),
        (mps.read_drawdowns, f"{WELLS},Q,Zeit\n0,0,5,0,1,7,1\n0,0,5,0,2,7,9\n", "time, but 'Zeit'"),
        (mps.read_drawdowns, f"{WELLS},Förderung\n0,0,5,0,0.1,7\n", "rate, but 'Förderung'"),
        (mps.read_drawdowns, f"{WELLS},Q (buckets)\n0,0,5,0,0.1,7\n", "unit 'buckets'"),
        (mps.read_wavelet, "t (ticks),a\n-1,0\n0,1\n1,0\n", "unit 'ticks'"),
    ],
)
def test_what_would_be_misread_is_refused(save, read, text, cause):
    with pytest.raises(mps.FormatError, match=cause):
        read(save(text))


@pytest.mark.parametrize(
    ("name", "unit"),
    [("flow rate", ""), ("Q m3/h", "m3/h"), ("rate_m3_s", "m3/s"), ("Discharge [L/s]", "L/s")],
)
def test_the_rate_of_a_pumping_test(save, name, unit):
    tests = mps.read_drawdowns(save(f"{WELLS},{name}\n0,0,5,0,0.1,7\n"))
    assert (tests.rates.tolist(), tests.rate_unit) == ([7], unit)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (mps.read_points, "x,y,rock,gain\n1,2,sand,3\n"),
        (lambda path: mps.read_wells(path, 0), "depth,facies,gain\n1,2,3\n"),
        (mps.read_traveltimes, "sx,sz,rx,rz,t,gain\n0,1,5,1,3,9\n"),
        (mps.read_traveltimes, "2\n#x z\n0 0\n5 0\n1\n#s g t gain\n1 2 3 9\n"),
        (mps.read_drawdowns, f"{WELLS},rate,gain\n0,0,5,0,0.1,7,9\n"),
        (mps.read_resistivity, "ax,bx,mx,nx,r,gain\n0,3,1,2,8,9\n"),
    ],
)
def test_a_printed_result_lists_the_columns_that_were_not_used(save, read, text):
    assert "not used: 'gain'" in str(read(save(text)))


def test_info_describes_drawdowns_and_a_table_that_it_cannot_place(save, capsys):
    assert main(["info", str(save(f"{WELLS},Q m3/h\n0,0,5,0,0.1,7\n"))]) == 0
    assert "rates in m3/h" in capsys.readouterr().out
    np.savetxt(path := save(""), np.random.default_rng(0).random((12, 9)) + np.arange(9))
    assert main(["info", str(path)]) == 0
    assert "12 rows and 9 columns" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["png", "npy", "vtk cells", "sgems binary", "npy points", "mat"])
def test_a_decimal_mark_for_a_binary_file_is_refused(save, name):
    with pytest.raises(mps.InputError, match="decimal= is for text files"):
        reader(name)(save(FILES[name]), decimal=",")


def test_the_command_s_decimal_mark_serves_only_its_text_files(save):
    path = save(FILES["npy"])
    assert main(["info", str(path), "--decimal", ","]) != 0
    reading = given(argparse.Namespace(command="simulate", decimal=","), "decimal")
    assert mps.read_image(path, **reading).values.shape == (2, 3, 5)


@pytest.mark.parametrize(
    "dip", ["dip (deg)\nA,0,30", "dip (gon)\nA,0,33.33333", "dip (rad)\nA,0,0.5235988"]
)
def test_an_angle_is_converted_or_refused(save, tmp_path, dip):
    log, survey = save("well,depth,facies\nA,10,1\n"), tmp_path / "survey.csv"
    survey.write_text(f"well,md,{dip},90\n".replace(")", "),azimuth"))
    point = mps.read_wells(log, (0, 0), surveys=survey).points[0]
    assert point == pytest.approx([75**0.5, 0, 5], abs=1e-5)
    survey.write_text("well,md,dip (%),azimuth\nA,0,30,90\n")
    with pytest.raises(mps.FormatError, match="unit '%'"):
        mps.read_wells(log, (0, 0), surveys=survey)
