import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import mpsdsl as mps

from .samples import FILES, RAYS, SGT, flat, lines

ROWS = np.array([[0, 1, 5, 1, 36, 0.8], [0, 1, 5, 4, 42, 0.8], [0, 2, 5, 9, 61, 0.9]])
PLANE = ("sx", "sy", "rx", "ry", "time", "sigma")


def table(path, names, rows):
    np.savetxt(
        path / "s.eas", rows, header="\n".join(["title", str(len(names)), *names]), comments=""
    )
    return path / "s.eas"


def test_a_table_in_the_usual_order_or_another(tmp_path):
    assert np.array_equal(flat(mps.read_traveltimes(table(tmp_path, PLANE, ROWS))), ROWS)
    named = table(tmp_path, PLANE[::-1], ROWS[:, ::-1])
    assert np.array_equal(flat(mps.read_traveltimes(named)), ROWS)
    backwards = table(tmp_path, "abcdef", ROWS[:, ::-1])
    with pytest.raises(mps.FormatError, match="columns="):
        mps.read_traveltimes(backwards)
    assert np.array_equal(flat(mps.read_traveltimes(backwards, columns=PLANE[::-1])), ROWS)
    with pytest.raises(mps.InputError, match="once each"):
        mps.read_traveltimes(backwards, columns=PLANE[:4])


def test_2d_data_labelled_as_3d_sensors_are_caught(tmp_path):
    names = ["Sx", "Sy", "Sz", "Rx", "Ry", "Rz"]
    with pytest.warns(mps.MpsWarning, match="no travel time"):
        assert np.array_equal(flat(mps.read_traveltimes(table(tmp_path, names, ROWS))), ROWS)
    sensors = [[0, 0, 1, 3, 3, 1], [0, 0, 2, 3, 3, 7]]
    with pytest.raises(mps.FormatError, match="columns="):
        mps.read_traveltimes(table(tmp_path, names, sensors))


def test_matlab_files(tmp_path):
    path, contents = tmp_path / "s.mat", {"S": ROWS[:, :2], "R": ROWS[:, 2:4], "d_obs": ROWS[:, 4]}
    savemat(path, contents | {"d_std": 2.0, "Ct": np.ones((3, 3))})
    assert np.array_equal(mps.read_traveltimes(path).covariance, 1 + 4 * np.eye(3))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(mps.FormatError, match="cannot be read"):
        mps.read_traveltimes(path)
    for change, message in [({"R": ROWS[:2, :2]}, "R has shape"), ({"d_obs": None}, "lacks d_obs")]:
        savemat(path, {name: x for name, x in (contents | change).items() if x is not None})
        with pytest.raises(mps.FormatError, match=message):
            mps.read_traveltimes(path)


def test_a_compressed_matlab_file_with_other_variables_and_a_sparse_covariance(tmp_path):
    contents = {"notes": {"site": "A"}, "s": ROWS[:, :2], "r": ROWS[:, 2:4], "D_OBS": ROWS[:, 4]}
    savemat(tmp_path / "s.mat", contents | {"Ct": 2 * sparse.eye(3)}, do_compression=True)
    assert np.array_equal(mps.read_traveltimes(tmp_path / "s.mat").covariance, 2 * np.eye(3))


def test_an_unknown_type_in_a_matlab_file_does_not_reach_scipy(save):
    doubles = np.array([9, 48], "u4").tobytes()
    with pytest.raises(mps.FormatError, match="S is garbled"):
        mps.read_traveltimes(
            save(FILES["mat"].replace(doubles, np.array([99, 48], "u4").tobytes()))
        )


@pytest.mark.parametrize("sensor", ["{} {} 0", "{} 0 {}"])
def test_a_section_as_pygimli_saves_it(save, sensor):
    places = [(0, -1), (0, -2), (5, -1), (5, -4), (5, -9.5)]
    sensors = "\n".join(sensor.format(*place) for place in places)
    rows = "3 1 0.8 36.5 1\n0 0 0 0 0\n4 1 0.8 42 1\n5 2 0.9 61 1"
    text = f"5\n# x y z\n{sensors}\n4\n# g s err t valid\n{rows}\n0\n"
    assert np.array_equal(flat(mps.read_traveltimes(save(text))), RAYS)


def test_pygimli_units_and_unset_errors(save):
    survey = mps.read_traveltimes(save(SGT.replace("t err", "t/ms err/%")))
    assert survey.times == pytest.approx(RAYS[:, 4] / 1000)
    assert survey.sigma == pytest.approx(survey.times * RAYS[:, 5] / 100)
    assert mps.read_traveltimes(save(SGT.replace("0.8", "0").replace("0.9", "0"))).sigma is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SGT.replace("1 3 36", "0 3 36"), "line 10: there is no sensor 0.*from 1 to 5"),
        (SGT.replace("3 # data", "4"), "line 8: it announces 4 data but has 3.*cut short"),
        (SGT.replace("3 # data", "2"), "line 12: there are more than the 2 rows"),
        (SGT.replace("5 # sensors", "4"), "line 7: expected the count of data"),
        (SGT.replace("t err", "t"), "line 10: the rows have 4 columns"),
        (lines(np.c_[1:7, np.tile(RAYS, (2, 1))]), "line 1: .*do not look like.*columns="),
        ("sx,sy,rx,ry,t,rel_err\n" + lines(RAYS, ","), "a fraction or a percentage"),
        ("sx,source elevation,rx,receiver depth,t\n0,1,5,2,3\n", "opposite directions"),
        ("Tx depth,Rx depth,Time\n1,2,3\n", "boreholes="),
        ("a b time c d e\n" + lines(RAYS), "names its columns.*columns="),
        ("rx ry sx sy travel time\n" + lines(RAYS[:, :5]), "line 1: the names.*columns="),
        (lines(RAYS).replace("0.9", "NaN"), "line 3: this ray has no sigma"),
    ],
)
def test_bad_surveys_are_named_with_line_and_cause(save, text, message):
    with pytest.raises(mps.FormatError, match=f"sample.*{message}"):
        mps.read_traveltimes(save(text))


def test_rays_without_a_time_are_left_out_aloud(save):
    with pytest.warns(mps.MpsWarning, match="1 of 3 rows have no travel time.*line 2") as caught:
        survey = mps.read_traveltimes(save(lines(RAYS).replace("42", "-999")))
    assert np.array_equal(flat(survey), RAYS[[0, 2]])
    assert caught[0].filename == __file__


def test_the_arrenaes_files_agree(data):
    survey = mps.read_traveltimes(data / "sippi/AM13_data.mat")
    with pytest.warns(mps.MpsWarning):
        np.testing.assert_allclose(
            flat(mps.read_traveltimes(data / "sippi/AM13_data.eas")), flat(survey)
        )
    assert survey.covariance.shape == (702, 702)
    both = mps.read_traveltimes(data / "sippi/AM1234_data.eas")
    assert both.sources.shape == (1404, 3)
    np.testing.assert_allclose(both.times[:702], survey.times)


def test_failed_picks_are_left_out_aloud(save, tmp_path):
    table = "sx,sz,rx,rz,t\n0,1,10,1,0.005\n0,1,10,3,-1\n0,1,10,5,0\n"
    with pytest.warns(mps.MpsWarning, match="2 of 3 rows.*line 3, 4"):
        assert mps.read_traveltimes(save(table)).times.tolist() == [0.005]
    with pytest.warns(mps.MpsWarning, match="line 11"):
        assert mps.read_traveltimes(save(SGT.replace("42", "-1"))).times.tolist() == [36.5, 61]
    contents = {"S": ROWS[:, :2], "R": ROWS[:, 2:4], "d_obs": [36, 0, 61], "Ct": np.diag([1, 2, 3])}
    savemat(tmp_path / "s.mat", contents)
    with pytest.warns(mps.MpsWarning, match="row 1"):
        assert mps.read_traveltimes(tmp_path / "s.mat").covariance.tolist() == [[1, 0], [0, 3]]


@pytest.mark.parametrize(
    ("names", "error", "sigma"),
    [
        ("time,error\nm,m,m,m,ms,us", 40, 0.04),
        ("time,error\n[m],[m],[m],[m],[ms],[µs]", 40, 0.04),
        ("time,error\n,,,,ms,%", 5, 0.33),
        ("time,err_pct", 5, 0.33),
        ("t,error (%)", 5, 0.33),
        ("t [ms],std(data) [us]", 40, 0.04),
        ("t,rel_err", 0.05, 0.33),
        ("t_ms,std_s", 4e-5, 0.04),
        ("Time in milliseconds,Error in microseconds", 40, 0.04),
    ],
)
def test_sigma_comes_in_the_unit_of_the_times(save, names, error, sigma):
    survey = mps.read_traveltimes(save(f"sx,sz,rx,rz,{names}\n0,10,12,3,6.6,{error}\n"))
    assert flat(survey)[0] == pytest.approx([0, 10, 12, 3, 6.6, sigma])


def test_sigma_whose_unit_is_in_doubt(save):
    with pytest.warns(mps.MpsWarning, match="unit is not stated"):
        mps.read_traveltimes(save("sx,sz,rx,rz,t,err_us\n0,10,12,3,6.6,4\n"))
    with pytest.warns(mps.MpsWarning, match="as it stands"):
        path = save("sx,sz,rx,rz,t,rel_err\n0,10,12,3,6.6,4\n")
        assert mps.read_traveltimes(path, columns=PLANE).sigma.tolist() == [4]


@pytest.mark.parametrize(
    ("name", "marks"), [("valid", "101"), ("Use", ["TRUE", "FALSE", "TRUE"]), ("rejected", "nyn")]
)
def test_rows_that_are_not_valid_are_dropped(save, name, marks):
    rows = [f"{row},{mark}\n" for row, mark in zip(lines(RAYS, ",").split(), marks, strict=True)]
    path = save(f"sx,sz,rx,rz,t,err,{name}\n" + "".join(rows))
    assert np.array_equal(flat(mps.read_traveltimes(path)), RAYS[[0, 2]])


def test_lengths_come_in_one_unit(save):
    survey = mps.read_traveltimes(save("2\n#x/m z/mm\n1 500\n4 0\n1\n#s g t\n1 2 0.01\n"))
    assert survey.sources.tolist() == [[1, 0.5]]
    survey = mps.read_traveltimes(save("sx (m),sz (ft),rx (m),rz (cm),t\n1,100,5,250,3\n"))
    assert (survey.sources.tolist(), survey.receivers.tolist()) == ([[1, 30.48]], [[5, 2.5]])


def test_depths_between_two_boreholes(save):
    path = save("Tx depth,Rx depth,Time\n1,4,42\n2,2,36\n")
    plane = mps.read_traveltimes(path, boreholes=(0, 5))
    assert np.c_[plane.sources, plane.receivers].tolist() == [[0, 1, 5, 4], [0, 2, 5, 2]]
    space = mps.read_traveltimes(path, boreholes=[(1, 2), (3, 6)])
    assert (space.sources[0].tolist(), space.receivers[0].tolist()) == ([1, 2, 1], [3, 6, 4])
    assert (plane + plane).times.tolist() == [42, 36, 42, 36]
    with pytest.raises(mps.InputError, match="cannot be joined"):
        plane + space


@pytest.mark.parametrize(
    ("noise", "covariance"),
    [
        ({"Cd": 2 + 2 * np.eye(3)}, 3 + 2 * np.eye(3)),
        ({"Cd": 4.0}, 1 + 4 * np.eye(3)),
        ({"d_var": [4, 4, 4]}, 1 + 4 * np.eye(3)),
        ({"d_std": 2, "CD": 7 * np.eye(3)}, 7 * np.eye(3)),
    ],
)
def test_sippi_s_noise_and_bias(tmp_path, noise, covariance):
    contents = {"S": ROWS[:, :2], "R": ROWS[:, 2:4], "d_obs": ROWS[:, 4], "Ct": np.ones((3, 3))}
    savemat(tmp_path / "s.mat", contents | noise | {"dt": [1, 2, 3], "i_use": [1, 3]})
    survey = mps.read_traveltimes(tmp_path / "s.mat")
    assert (survey.times.tolist(), survey.sigma.tolist()) == ([35, 58], [2, 2])
    assert np.array_equal(survey.covariance, covariance[:2, :2])


def test_a_flag_of_unknown_meaning_is_queried(save):
    path = save("sx,sz,rx,rz,t,flag\n0,1,5,1,3,1\n0,1,5,2,4,0\n")
    with pytest.warns(mps.MpsWarning, match="'flag' was not used"):
        mps.read_traveltimes(path)
    assert mps.read_traveltimes(path, columns=(*PLANE[:5], "valid")).times.tolist() == [3]


@pytest.mark.parametrize("mark", ["//", "%"])
def test_other_marks_of_comments_in_sgt(save, mark):
    text = f"2 // sensors\n{mark}x y\n0 1\n5 2\n1 // picks\n{mark}g s t\n2 1 0.004 // good\n"
    survey = mps.read_traveltimes(save(text))
    assert (survey.receivers.tolist(), survey.times.tolist()) == ([[5, 2]], [0.004])
