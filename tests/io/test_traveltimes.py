import numpy as np
import pytest
from scipy.io import savemat

import mpsdsl as mps

ROWS = np.array([[0, 1, 5, 1, 36, 0.8], [0, 1, 5, 4, 42, 0.8], [0, 2, 5, 9, 61, 0.9]])
PLANE = ("sx", "sy", "rx", "ry", "time", "sigma")


def table(path, names, rows):
    np.savetxt(
        path / "s.eas", rows, header="\n".join(["title", str(len(names)), *names]), comments=""
    )
    return path / "s.eas"


def flat(survey):
    return np.column_stack([survey.sources, survey.receivers, survey.times, survey.sigma])


def test_a_table_in_the_usual_order_or_another(tmp_path):
    assert np.array_equal(flat(mps.read_traveltimes(table(tmp_path, PLANE, ROWS))), ROWS)
    backwards = table(tmp_path, PLANE[::-1], ROWS[:, ::-1])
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
