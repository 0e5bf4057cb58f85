import csv

import numpy as np
import pytest
from PIL import Image

import patchsynth as ps
from patchsynth.cli.main import main
from patchsynth.demo.cohort import make_database, write_database
from patchsynth.metrics import correlation

ALIGNED = ps.SynthesisOptions(aligned=True, preset="fast")


def test_a_score_is_that_of_a_synthesis_without_the_subject_or_its_other_session():
    first, second, *others = make_database(4, 8.0, aligned=True).atlases
    sessions = [ps.Atlas("a_ses-1", first.images), ps.Atlas("a_ses-2", second.images)]
    result = ps.evaluate(ps.Database([*sessions, *others]), "t1w", "T2", ALIGNED, subjects="a_ses-1")
    made = ps.synthesize({"T1": first.images["T1"]}, ps.Database(others), "T2", ALIGNED).volume
    brain = first.images["mask"].array > 0
    expected = correlation(made.array[brain], first.images["T2"].array[brain])
    assert result.scores["joint"]["a_ses-1"]["correlation"] == pytest.approx(expected, abs=1e-5)


def test_a_subject_that_cannot_be_aligned_is_reported_and_the_rest_are_scored():
    good, *others = make_database(3).atlases
    noise = np.random.default_rng(0).uniform(1, 100, good.images["T2"].array.shape)
    bad = ps.Atlas("bad", {**others[0].images, "T2": ps.Volume(noise, others[0].images["T2"].affine, "noise")})
    database, fractions = ps.Database([good, others[1], bad]), []
    options = ps.SynthesisOptions(preset="fast", bias_correction=False)
    result = ps.evaluate(
        database, "T1", "T2", options, subjects=["bad", good.name], progress=lambda f, _: fractions.append(f)
    )
    assert list(result.scores["joint"]) == [good.name]
    assert "could not be aligned" in result.left_out["bad"]
    assert "bad was not scored" in result.warnings[0]
    assert np.diff(fractions).min() > -1e-9 and fractions[-1] == 1


@pytest.mark.parametrize(
    ("count", "source", "settings", "cause"),
    [
        (1, "T1", {}, "needs two people"),
        (2, "T2", {}, "do not give the target"),
        (2, "FLAIR", {}, "has no FLAIR"),
        (2, "T1", {"subjects": "nobody"}, "no such subject"),
        (2, "T1", {"methods": "magic"}, "method must be one of"),
    ],
)
def test_refusals_name_the_cause(count, source, settings, cause):
    with pytest.raises(ps.InputError, match=cause):
        ps.evaluate(make_database(count, 8.0, aligned=True), source, "T2", ALIGNED, **settings)


def test_the_command_prints_a_table_and_writes_it_with_a_plot(tmp_path, capsys):
    database = write_database(tmp_path / "database", 3, 8.0, aligned=True)
    command = ["evaluate", "--database", str(database), "--source", "T1", "--target", "T2", "--aligned"]
    assert main([*command, "--plot", str(tmp_path / "plot.pdf")]) == 1
    files = ["--table", str(tmp_path / "scores.csv"), "--plot", str(tmp_path / "plot.png")]
    assert main([*command, "--method", "joint", "--method", "propagation", *files]) == 0
    rows = list(csv.DictReader((tmp_path / "scores.csv").read_text("utf-8-sig").splitlines()))
    assert [row["method"] for row in rows] == ["joint"] * 3 + ["propagation"] * 3
    joint, propagation = np.reshape([float(row["correlation"]) for row in rows], (2, 3)).mean(axis=1)
    assert 1 > joint > propagation > 0.6
    assert f"{joint:.3f}" in capsys.readouterr().out
    red, _, blue = np.asarray(Image.open(tmp_path / "plot.png"), int)[:, :380].transpose(2, 0, 1)
    dots_y, dots_x = np.nonzero(blue > red + 100)
    assert dots_x[dots_y < dots_y.mean()].mean() > dots_x[dots_y > dots_y.mean()].mean() + 20
