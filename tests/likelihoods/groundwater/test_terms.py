"""What `Heads` and `Drawdowns` refuse, and how they are read, drawn and run."""

import numpy as np
import pytest
from scipy import stats

import mpsdsl as mps
from mpsdsl.cli import main
from tests.catalogue import mesh
from tests.inference.smc import enumeration
from tests.reference import blobs

GRID, IMAGE = mps.Grid(nx=12, ny=10, dx=5, dy=5), blobs((10, 12), (0, 1), seed=2)
RIVER = np.where(np.arange(12) == 0, 20.0, np.full(GRID.shape, np.nan))
POINTS, CUT = [(22, 12), (42, 37), (57, 22)], np.arange(12) != np.full(GRID.shape, 6)
BOTH = np.fmax(RIVER, RIVER[:, ::-1])
SI, PER_DAY = {0: 1e-5, 1: 1e-3}, {0: 0.864, 1: 86.4}


def heads(levels=(19.5, 19, 18.8), **options):
    usual = {"conductivity": SI, "fixed_heads": RIVER, "wells": [(47, 22, -1e-4)], "sigma": 0.02}
    return mps.Heads(POINTS, levels, **usual | options)


def drawdowns(fallen=(0.05, 0.1, 0.08), **options):
    usual = {"conductivity": SI, "rates": 1e-4, "error": 0.05}
    return mps.Drawdowns([(47, 22)] * 3, POINTS, fallen, **usual | options)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (heads, {"fixed_heads": None}, "no fixed head"),
        (heads, {"fixed_heads": np.nan * RIVER}, "no fixed head"),
        (heads, {"fixed_heads": RIVER.T}, "fixed_heads"),
        (heads, {"active": CUT}, "row 1, 2 lie in a part of the aquifer that has no fixed head"),
        (heads, {"wells": [(99, 22, -1e-4)]}, "wells lie outside the grid"),
        (heads, {"wells": [(47, 22)]}, "rows of .x, y, rate."),
        (heads, {"conductivity": PER_DAY}, "wrong unit"),
        (heads, {"wells": [(47, 22, -8.64)]}, "wrong unit"),
        (heads, {"conductivity": {0: -5, 1: -3}}, "not its logarithm"),
        (heads, {"levels": [19, 18]}, "one entry for each of the 3 points"),
        (heads, {"recharge": np.ones(3)}, "recharge must be one number or a map"),
        (heads, {"thickness": 0}, "thickness must be above zero"),
        (heads, {"anisotropy": [1, 1, 0.1]}, "3 factors, but the grid is 2D"),
        (heads, {"variability": 3}, "natural log"),
        (drawdowns, {"conductivity": PER_DAY}, "wrong unit"),
        (drawdowns, {"rates": 8.64}, "wrong unit"),
        (drawdowns, {"rates": 0}, "none may be zero"),
        (drawdowns, {"error": 0}, "error must be above zero"),
        (drawdowns, {"fallen": [0.1, -0.1, 0.1]}, "negative in row 1"),
        (drawdowns, {"active": CUT, "fixed_heads": BOTH}, "cannot cause the drawdowns in row 0"),
        (drawdowns, {"active": CUT}, "unclear where water can enter. Give fixed_heads="),
        (heads, {"fixed_heads": np.nan_to_num(RIVER)}, "must be NaN, and not 0"),
    ],
)
def test_mistakes_are_named(make, options, message):
    given = {name: x for name, x in options.items() if name != "active"}
    with pytest.raises(mps.InputError, match=message):
        mps.Model(GRID, likelihood=make(**given), active=options.get("active"))


def test_variability_over_a_great_length_scales_all_drawdowns_alike():
    term = drawdowns(variability=0.3, variability_length=1e6)
    fit = mps.Model(GRID, likelihood=drawdowns())._terms[0].measurement.data_fit(IMAGE)
    wanted = fit.residuals @ np.linalg.solve(0.05**2 * np.eye(3) + 0.3**2, fit.residuals) / 2
    assert mps.Model(GRID, likelihood=term).energy(IMAGE) == pytest.approx(wanted, rel=1e-4)


def test_a_table_of_drawdowns_is_read_by_its_names(tmp_path):
    rows = (
        "Q (m3/s),well,x_obs,y_obs,Pumped X,Pumped Y,Drawdown (m)",
        "2,A,1,2,3,4,0.5",
        "2,B,5,6,3,4,0",
    )
    (path := tmp_path / "a.csv").write_text("\n".join(rows))
    with pytest.warns(mps.MpsWarning, match="1 of 2 rows"):
        tests = mps.read_drawdowns(path)
    found = np.c_[tests.pumped, tests.observed, tests.drawdowns, tests.rates]
    assert found.tolist() == [[3, 4, 1, 2, 0.5, 2]]
    path.write_text("a,b,c,d,e\n1,2,3,4,5")
    with pytest.raises(mps.FormatError, match="columns="):
        mps.read_drawdowns(path)
    assert mps.read_drawdowns(path, columns=["ox", "oy", "px", "py", "drawdown"]).pumped[0, 0] == 3
    path.write_text("px (m),py (m),ox (m),oy (m),s (cm)\n1,2,3,4,5")
    with pytest.raises(mps.FormatError, match="cm and m"):
        mps.read_drawdowns(path)


@pytest.mark.parametrize("make", [heads, drawdowns])
def test_the_picture_shows_what_the_term_predicts(make):
    drawn = mps.plot.flow(make(), mps.Image(IMAGE, GRID)).axes[1].images[0].get_array()
    (predicted,) = mps.Model(GRID, likelihood=make()).predict(IMAGE).values()
    assert drawn[2, 4] == pytest.approx(predicted[0] if make is heads else np.exp(predicted[0]))


@pytest.mark.slow
def test_the_posterior_with_an_unknown_conductivity_equals_enumeration():
    grid, sand, nodes = enumeration.GRID, stats.lognorm(0.5, scale=4), (np.arange(24) + 0.5) / 24

    def tests(sand):
        wells = [(0.5, 0.5), (0.5, 0.5), (1.5, 1.5)], [(0.5, 0.5), (2.5, 1.5), (1.5, 2.5)]
        return mps.Drawdowns(*wells, [0.06, 0.003, 0.02], conductivity={0: 1, 1: sand}, error=0.4)

    model = mps.Model(grid, likelihood=tests(1))._terms[0].measurement
    fields = np.multiply.outer(np.log(sand.ppf(nodes)), enumeration.FLAT)
    clean = model.physics.predict_all(fields.reshape(-1, 9)).reshape(24, -1, 3)
    density = stats.norm.pdf(model.observed, clean, 0.4).prod(axis=-1).mean(axis=0)
    posterior = mps.invert(mesh(), grid, tests(sand), 0, chains=32)
    enumeration.assert_posterior(posterior, np.log(density))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpsdsl.MpsWarning")  # the run is short
def test_the_command_inverts_heads_and_drawdowns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = mps.Model(GRID, likelihood=heads() + drawdowns(fixed_heads=RIVER)).predict(IMAGE)
    for name, header, rows in (
        ("heads", "x,y,head", np.c_[POINTS, clean["Heads"]]),
        ("pumps", "x,y,rate", [(47, 22, -1e-4)]),
        (
            "tests",
            "px,py,ox,oy,s,q",
            np.c_[[(47, 22)] * 3, POINTS, np.exp(clean["Drawdowns"]), [1e-4] * 3],
        ),
    ):
        np.savetxt(f"{name}.csv", rows, delimiter=",", header=header, comments="")
    np.save("river.npy", RIVER)
    np.save("training.npy", blobs((30, 40), (0, 1)))
    words = """invert training.npy --nx 12 --ny 10 --dx 5 --dy 5 --seed 0 --chains 2 -o a.mps
        --heads heads.csv --pumping pumps.csv --fixed-heads river.npy --head-sigma 0.05
        --drawdowns tests.csv --drawdown-error 0.1 --conductivity 0=1e-5 1=1e-3 --max-calls 900"""
    assert not main(words.split())
    posterior = mps.load("a.mps")
    assert 0 < sum(x.made + x.jacobians for x in posterior.calls.values()) <= 900
    assert all(fit.misfit < 2.5 for fit in posterior.fits.values())
    assert posterior.sites.pumps.tolist() == [[47, 22]] * 2
