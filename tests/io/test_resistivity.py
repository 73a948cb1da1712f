import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.io.detect import identify

SENSORS = "5# Number of electrodes\n# x z\n0 0\n2 0\n4 0\n6 0\n8 0\n"
UNIFIED = SENSORS + "2\n#a b m n rhoa err\n1 4 2 3 30 0.02\n2 0 4 5 50 0.04\n"
HEAD = "Line 1\n2.0\n11\n0\nType of measurement (0=app. resistivity,1=resistance)\n"
GENERAL = HEAD + "0\n2\n1\n0\n4 0 0 6 0 2 0 4 0 30\n3 2 0 6 0 8 0 50\n0\n0\n"
# Those apparent resistivities over their geometric factors.
R = 30 / (4 * np.pi), 50 / (24 * np.pi)
SAME = {
    "unified": UNIFIED,
    "unified, in capitals": UNIFIED.upper(),
    "unified, three coordinates": UNIFIED.replace("x z", "x y z").replace(" 0\n", " 0 0\n"),
    "resistances": SENSORS + f"2\n#a b m n rhoa R\n1 4 2 3 0 {R[0]}\n2 0 4 5 0 {R[1]}\n0\n",
    "voltages": SENSORS
    + f"2\n# C1 C2 P1 P2 U/mV I/A err/%\n1 4 2 3 {R[0]} 1e-3 2\n2 0 4 5 {R[1]} 1e-3 4\n",
    "general array": GENERAL,
    "general array, with commas": GENERAL.replace(" ", ","),
    "general array, with errors": HEAD
    + "1\n2\n2\n1\nChargeability\nmV/V\n0.1,1.0\nError estimate for data present\n"
    + f"Type of error estimate (0=same unit as data)\n0\n4 0 0 6 0 2 0 4 0 {R[0]} 7 {R[0] / 50} 1\n"
    + f"3 2 0 6 0 8 0 {R[1]} 7 {R[1] / 25} 1\n",
    "table": "Ax;Bx;Mx;Nx;App. Res. (Ohm.m);Error (%)\n0;6;2;4;30,0;2\n2;;6;8;50,0;4\n",
    "table of places": f"A(cm),B(cm),M(cm),N(cm),V/I\n0,600,200,400,{R[0]}\n200,,600,800,{R[1]}\n",
    "table with a comment": "# x_a x_b x_m x_n rho_a\n0 6 2 4 30\n2 nan 6 8 50\n",
}


def places(survey, axis=0):
    return np.where(survey.readings < 0, np.nan, survey.electrodes[survey.readings, axis])


@pytest.mark.parametrize("name", SAME)
def test_every_form_gives_the_same_survey(name, save):
    survey = mps.read_resistivity(path := save(SAME[name]))
    assert identify(path).kind == "resistivity"
    np.testing.assert_allclose(places(survey), [[0, 6, 2, 4], [2, np.nan, 6, 8]])
    np.testing.assert_allclose(survey.apparent, [30, 50])
    assert survey.electrodes.shape == (5, 2) and not survey.electrodes[:, 1].any()
    assert (survey.error is None) == ("err" not in SAME[name].lower())
    assert survey.error is None or survey.error == pytest.approx([0.02, 0.04])


@pytest.mark.parametrize(
    ("array", "row", "expected"),
    [
        (1, "10 4", [10, 22, 14, 18]),
        (2, "10 4", [10, np.nan, 14, np.nan]),
        (3, "10 6 0.333", [16, 10, 18, 24]),
        (6, "10 2 3", [10, np.nan, 16, 18]),
        (6, "10 2 -3", [18, np.nan, 12, 10]),
        (7, "10 2 3", [10, 24, 16, 18]),
    ],
)
def test_the_standard_arrays_of_res2dinv(array, row, expected, save):
    left = mps.read_resistivity(save(f"Title\n2\n{array}\n1\n0\n0\n{row} 30\n0\n0\n"))
    middle = mps.read_resistivity(save(f"Title\n2\n{array}\n1\n1\n0\n{row} 30\n0\n0\n"))
    np.testing.assert_allclose(places(left)[0], expected)
    shift = (np.nanmax(expected) - 10) / 2
    np.testing.assert_allclose(places(middle)[0], np.subtract(expected, shift), atol=0.01)


@pytest.mark.parametrize("topography", ["1\n2\n0 100\n40 130", "2\n2\n0,100\n50, 130"])
def test_distances_along_a_slope_become_coordinates(topography, save):
    survey = mps.read_resistivity(save(f"Title\n5\n1\n1\n0\n0\n5 5 30\n{topography}\n1\n0\n"))
    np.testing.assert_allclose(survey.electrodes, [(4, 103), (8, 106), (12, 109), (16, 112)])
    np.testing.assert_allclose(survey.factors, 10 * np.pi)


def test_a_grid_of_electrodes_on_level_ground_stays_in_three_dimensions(save):
    text = "4\n#x y z\n0 0 0\n0 2 0\n3 0 0\n3 2 0\n1\n#a b m n rhoa\n1 2 3 4 30\n"
    assert mps.read_resistivity(save(text)).electrodes.shape == (4, 3)
    assert mps.read_resistivity(save(text.replace(" 2 0", " -2 0"))).electrodes.shape == (4, 2)


@given(st.permutations([1, 2, 3, 5]), st.floats(1, 1e4))
def test_a_resistance_of_either_sign_gives_the_resistivity_of_uniform_ground(save, order, rho):
    a, b, m, n = 2.0 * np.array(order)
    r = rho / (2 * np.pi) * (1 / abs(a - m) - 1 / abs(a - n) - 1 / abs(b - m) + 1 / abs(b - n))
    path = save(f"a,b,m,n,R\n{','.join(map(str, order))},{r:.12e}\n")
    assert mps.read_resistivity(path, electrodes=2).apparent == pytest.approx([rho])


def test_invalid_and_negative_readings_are_dropped_and_named(save):
    rows = "1 4 2 3 30 1\n1 4 2 3 -5 1\n1 9 2 3 30 0\n1 1 2 3 30 1\n1 4 2 3 nan 1\n2 5 3 4 40 1\n"
    with pytest.warns(mps.MpsWarning, match="4 of 6 rows .* line 11, 12, 13, 14"):
        survey = mps.read_resistivity(save(SENSORS + "6\n#a b m n rhoa valid\n" + rows))
    assert survey.apparent.tolist() == [30, 40]
    with pytest.warns(mps.MpsWarning, match="1 of 2 rows .* line 2"):
        mps.read_resistivity(save("ax,bx,mx,nx,rhoa\n,6,2,4,30\n0,,2,4,30\n"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (UNIFIED.replace("2 0 4 5", "2 0 4 6"), "line 11: there is no sensor 6"),
        (UNIFIED.replace("\n2\n", "\n3\n"), "cut short"),
        (UNIFIED.replace("0.0", ""), "per cent"),
        (GENERAL.replace("0\n2\n1", "0\n3\n1"), "line 12: this is no complete reading"),
        (GENERAL.replace("0\n2\n1", "0\n1\n1"), "more than the 1 readings"),
        (GENERAL.replace("\n11\n", "\n12\n"), "type 12"),
        ("a,b,m,n,rhoa\n1,4,2,3,30\n", "numbers or their places"),
        ("1,4,2,3,30\n", "columns="),
    ],
)
def test_faults_are_named(text, cause, save):
    with pytest.raises(mps.FormatError, match=cause):
        mps.read_resistivity(save(text))


def test_the_public_profile(data):
    survey = mps.read_resistivity(data / "gimli/bedrock.dat")
    assert survey.readings.shape == (1223, 4) and survey.electrodes[-1].tolist() == [315, 0]
    assert (*survey.readings[1], survey.apparent[1]) == (0, 30, 10, 20, 62.27)
