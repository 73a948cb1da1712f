"""Resistivity files as instruments and other programs write them. A slash parts the lines."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mpsdsl as mps
from mpsdsl.io.detect import identify

from .test_resistivity import places

FOUR = "4 / #x z / 0 0 / 1 0 / 2 0 / 3 0 / 1 / "
WENNER = 2 * np.pi  # the geometric factor at a spacing of 1 m
SLOPE = [[0, 10], [2, 11], [4, 12], [6, 12]]
GENERAL = "Line / 2 / 11 / 0 / {} / 1 / 1 / 0 / 4 0 0 6 0 2 0 4 0 4 / 0"
POLARISED = "Line / 2 / 1 / 1 / 0 / 1 / Chargeability / mV/V / 0.1,1 / Error estimate / 0 / 0 2 {}"
STING = (
    "Advanced Geosciences, Inc. SuperSting R8-IP Resistivity meter. S/N: 1 Type: 3D / "
    "Firmware version: 1 Survey period: 20240101 Records: 1 / Unit: {} / "
    "1,USER ,20240101,10:15:00, 4.0E+00, 1,488, 5.026548E+01,LINE ,0,0,0,6,0,0,2,0,0,4,0,0,Cmd=1"
)


@pytest.fixture
def read(tmp_path):
    def run(text, electrodes=None, **options):
        (path := tmp_path / "line").write_text(text.replace(" / ", "\n") + "\n", "utf-8")
        if isinstance(electrodes, str):
            Path(tmp_path, "list").write_text(electrodes.replace(" / ", "\n") + "\n")
            electrodes = tmp_path / "list"
        return mps.read_resistivity(path, electrodes=electrodes, **options)

    return run


FORMS = [
    FOUR + "#a b m n rho / 1 4 2 3 8",
    FOUR + "#a b m n Z / 1 4 2 3 8",
    FOUR + "#a b m n U/mV I/uA / 1 4 2 3 8 1000",
    FOUR + "#A B M N U/MV I/µA for each datum / 1 4 2 3 8 1000",
    FOUR + "#a b m n r/mohm / 1 4 2 3 8000",
    FOUR + "#a b m n r/MOhm / 1 4 2 3 8e-6",
    FOUR + "#a b m n rhoa/ohm-ft / 1 4 2 3 164.913",
    FOUR + "#a b m n rhoa/Ohmmeter / 1 4 2 3 50.2655",
    FOUR + "1 4 2 3 50.2655",
    "4 / 0 0 / 1 0 / 2 0 / 3 0 / 1 / 1 4 2 3 50.2655 0.03",
    "ax,bx_pos,mx,nx,R (kΩ) / 0,3,1,2,0.008",
    "ax,bx,mx,nx,u,i / cm,cm,cm,cm,mV,mA / 0,300,100,200,80,10",
    "ax (ft),bx,mx,nx,r,k (ft) / 0,9.84252,3.28084,6.56168,8,20.6141",
    "ax,bx,mx,nx,rhoa_ohm_m / 0,3,1,2,50.2655",
    "A(x) A(z) B(x) B(z) M(x) M(z) N(x) N(z) R(Ohm) / 0 0 6 0 2 0 4 0 4",
    "Filename: a / - Delay: 0.4 / N\tTime\tA(x)\tA(y)\tB(x)\tB(y)\tM(x)\tM(y)\tN(x)\tN(y)\tR(O)"
    " / 1\t2024-01-01 10:00\t0\t1\t6\t1\t2\t1\t4\t1\t4 / ------ / Log 1 2 3",
    "Rho,Spa.4,Spa.3,Spa.2,Spa.1 / 50.2655,2,1,3,0",
    "Spa.1,Spa.2,Spa.3,Spa.4,Rho,M / 0,3,1,2,50.2655,7",
    " El-array Spa.1 Spa.2 Spa.3 Spa.4 Vp In / Mixed non-conventional 0 3 1 2 80 10",
    STING.format("meter"),
    GENERAL.format("Type of data(0=app. resistivity,1=resistance) / 1"),
    GENERAL.format("Type of measurement / 1 / Type of geometric factor (0=Horizontal) / 0"),
    "Line / 2 / 6 / Remote electrodes included / C2 remote electrode X and Y location / "
    "-90,40,0 / Exact geometric factor used / 1 / 0 / 0 / 0 2 1 50.2655 / 0",
]


@pytest.mark.parametrize("text", FORMS)
def test_every_form_gives_the_same_resistivity(read, text, tmp_path):
    survey = read(text)
    assert survey.apparent == pytest.approx([8 * WENNER], 1e-5)
    assert survey.electrodes.shape[1] == 2 and not survey.electrodes[:, 1].any()
    assert identify(tmp_path / "line").kind == "resistivity"


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (FOUR + "#a b m n rhoa/mS/m / 1 4 2 3 20", {}, "unit 'mS/m'"),
        (FOUR + "#a b m n r/blips / 1 4 2 3 20", {}, "unit 'blips'"),
        (FOUR + "#a b m n r / 1 4 2 3 8 / 2 / 0 5 / 3 6", {}, "line 11: .*topography"),
        (FOUR + "#a b m n r / 1 4 2 3 8", {"electrodes": 2}, "leave out electrodes="),
        (FOUR.replace("x z", "x d") + "#a b m n r / 1 4 2 3 8", {}, "coordinates of a sensor"),
        (FOUR + "#a b m n r / 1 4 3 2 8", {}, "sign of 1 of its 1 readings opposes"),
        ("ax bx mx nx r / 0 3 1 2 8", {"electrodes": 2}, "leave out electrodes="),
        ("ax (ft),bx,mx,nx,r,k / 0,3,1,2,8,6", {}, "k states no unit"),
        ("ax,bx,mx,nx,u (mV),i / 0,3,1,2,8,6", {}, "only one of its voltage and current"),
        ("ax,far,mx,nx,r / 0,3,1,2,8", {}, "electrode B, but 'far' may hold"),
        ("ax,bx,mx,nx,r,topo / 0,3,1,2,8,5", {}, "elevations, but 'topo' may hold"),
        ("ax,bx,mx,nx,r,std / 0,3,1,2,8,0.1", {}, "may be a fraction"),
        ("ax,bx,mx,nx,r / 0,3,1,2,8", {"columns": ["ax", "bz0", "mx", "nx", "r"]}, "'bz0'"),
        ("A B M N r / 10 0 20 30 1 / 20 0 30 40 1", {}, "a 0 for b or n"),
        ("a,b,m,n,r / 1,4,2,3,4", {"electrodes": "1 0 9 / 2 2 9 / 3 4 9 / 4 6 9"}, "label, x"),
        ("a,m,r / 1,2,4", {"electrodes": "x,z,Elektrode / 2,9,2 / 0,9,1"}, "label, x"),
        ("a,b,m,n,r / 1,4,2,3,4", {"electrodes": "id,x,z / 1,0,9 / 1,2,9"}, "of its own"),
        ("a,b,m,n,r / 1,4,2,3,4", {"electrodes": 1, "reciprocals": True}, "no reciprocal"),
        (POLARISED.format("100 5 2 0.1"), {}, "before its chargeabilities or after"),
        (GENERAL.format("1"), {"columns": ["r"]}, "columns= only tells"),
        (STING.format("meter")[:-20], {}, "line 4: this SuperSting record"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, options, cause):
    with pytest.raises(mps.InputError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (FOUR + "#a b m n rhoa std / 1 4 2 3 50 0.1", {}),
        (FOUR + "#a b m n r err/Ohm / 1 4 2 3 8 0.8", {}),
        (FOUR + "#a b m n rhoa err/Ohm / 1 4 2 3 50.26548 0.8", {}),
        ("ax,bx,mx,nx,rhoa,std (Ωm) / 0,3,1,2,50,5", {}),
        (
            "ax,bx,mx,nx,rhoa,Var(%) / 0,3,1,2,50,10",
            {"columns": ["ax", "bx", "mx", "nx", "r", "err"]},
        ),
        (POLARISED.format("100 5 10 0.1"), {"columns": ["rhoa", None, "err", None]}),
        (POLARISED.format("100 10 5 0.1"), {"columns": ["rhoa", "err", None, None]}),
        (POLARISED.format("100 10 -5 0.1"), {}),
    ],
)
def test_errors_become_fractions(read, text, options):
    assert read(text, **options).error == pytest.approx([0.1])


@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")
@settings(max_examples=200)
@given(
    st.sampled_from(FORMS),
    st.floats(0, 1),
    st.integers(0, 6),
    st.sampled_from(["", "\n", ",", " ", "#", "-", "0", "nan", "1e999", "9" * 12, "(", "/"]),
)
def test_mutated_files_raise_only_our_errors(save, text, place, dropped, inserted):
    text, at = text.replace(" / ", "\n"), int(place * len(text))
    with contextlib.suppress(mps.InputError):
        mps.read_resistivity(save(text[:at] + inserted + text[at + dropped :]))


def test_a_syscal_table_has_places_poles_and_elevations(read):
    names = ",".join(f"Spa.{i}" for i in range(1, 13))
    level = read("Spa.1,Spa.2,Spa.3,Spa.4,Rho,Dev. / 0,1,2,3,50,0.1 / 1,9999999,3,4,51,0")
    np.testing.assert_array_equal(places(level), [[0, 1, 2, 3], [1, np.nan, 3, 4]])
    assert repr(level) == "ResistivitySurvey(2 readings, 5 electrodes; not used: 'Dev.')"
    remote = read("Spa.1,Spa.2,Spa.3,Spa.4,Vp,In / 9999999,10,20,30,-5,5")
    np.testing.assert_array_equal(places(remote), [[10, np.nan, 20, 30]])
    assert remote.apparent == pytest.approx([20 * WENNER])
    hilly = read(f"{names},Rho,Vp,In / 0,6,2,4,0,0,0,0,10,12,11,12,50.26548,40,10")
    assert hilly.electrodes.tolist() == SLOPE
    assert hilly.apparent / hilly.factors == pytest.approx([4])


def test_a_supersting_file_in_feet(read):
    survey = read(STING.format("feet"))
    assert (survey.electrodes[-1, 0], *survey.apparent) == pytest.approx([1.8288, 15.3209], 1e-5)


@pytest.mark.parametrize(
    "listed",
    [
        "x,z / 0,10 / 2,11 / 4,12 / 6,12",
        "0 10 / 2 11 / 4 12 / 6 12",
        "label,x,z / 2,2,11 / 1,0,10 / 3,4,12 / 4,6,12",
        "Elevation (cm),X (m),Electrode / 1200,6,E4 / 1100,2,E2 / 1000,0,E1 / 1200,4,E3",
    ],
)
def test_a_file_of_electrodes(read, listed):
    survey = read("a,b,m,n,r / 1,4,2,3,4", listed)
    assert survey.electrodes[survey.readings[0, [0, 2, 3, 1]]].tolist() == SLOPE


def test_the_topography_is_tied_to_the_first_electrode(read):
    survey = read("Line / 5 / 1 / 1 / 0 / 0 / 0 5 30 / 1 / 3 / -100 0 / 0 50 / 100 50 / 2 / 0")
    np.testing.assert_allclose(survey.electrodes, [(x, 50) for x in (0, 5, 10, 15)])


def test_a_remote_electrode_that_is_near_is_allowed_for(read):
    # 100 Ωm under A, M and N at 0, 2 and 4 and B at −6, with the factor of a true pole.
    seen = 100 * (1 - (1 / 8 - 1 / 10) / (1 / 2 - 1 / 4))
    head = "Line / 2 / 6 / Remote electrodes included / C2 remote electrode X and Y location"
    survey = read(f"{head} / -6,0,0 / Approximate factor / 1 / 0 / 0 / 0 2 1 {seen} / 0")
    assert survey.apparent == pytest.approx([100])


def test_reciprocal_readings_give_the_errors(read):
    first, random = np.arange(1, 301), np.random.default_rng(0)
    true = np.geomspace(1, 100, len(first))
    noise = 0.02 * true + 0.1
    normal = np.c_[first, first + 3, first + 1, first + 2, random.normal(true, noise)]
    swapped = np.c_[first + 2, first + 1, first, first + 3, -random.normal(true, noise)]
    rows = [" ".join(map(str, row)) for row in (*normal, *swapped[:-1])]
    survey = read(" / ".join(["a b m n r", *rows]), 1, reciprocals=True)
    means = np.append((normal[:-1, 4] - swapped[:-1, 4]) / 2, normal[-1, 4])
    np.testing.assert_allclose(survey.apparent, WENNER * means)
    assert np.quantile(survey.error * true / noise, [0.1, 0.9]) == pytest.approx([1, 1], abs=0.35)
