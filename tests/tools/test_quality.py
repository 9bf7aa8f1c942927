"""The manifest of footage, and the table that is made from it."""

import re
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile

from tests.footage import pan, street
from tools.quality.__main__ import main
from tools.quality.cases import make_case
from tools.quality.footage import read_manifest, read_pictures

pytestmark = pytest.mark.slow


@pytest.fixture
def words(tmp_path):
    tifffile.imwrite(tmp_path / "clip.tif", pan(6, (64, 48)).round().astype(np.uint8), photometric="rgb")
    (tmp_path / "manifest.toml").write_text(f"""
        [footage."clip.tif"]
        source = "the simulator's street"
        frames = 6
        size = "64x48"
        sha256 = "{read_pictures(tmp_path / "clip.tif")[1]}"
        [cases]
        white = {{ of = "clip.tif", sigma = 20, peer = "Theirs", peer_db = 30 }}
        mosaic = {{ of = "clip.tif", sigma = 10, mosaic = true }}
    """)
    return [str(tmp_path), "--manifest", str(tmp_path / "manifest.toml")]


def test_the_table_has_a_row_for_each_case_and_their_mean(words, capsys):
    main(words)
    white, mosaic, mean = (line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines()[2:])
    assert (white[0], white[-2:], mosaic[0]) == (" white ", [" 30.00 ", " Theirs "], " mosaic, blind ")
    scores_db = np.array([row[1:5] for row in (white, mosaic, mean)], float)
    assert scores_db.min() > 28
    assert scores_db[0, 1] < scores_db[0, 0] < scores_db[0, 3]
    np.testing.assert_allclose(scores_db[2], scores_db[:2].mean(axis=0), atol=0.011)


def test_footage_that_is_other_or_missing_is_refused_with_its_source(words, tmp_path):
    tifffile.imwrite(tmp_path / "clip.tif", np.zeros((6, 48, 64, 3), np.uint8), photometric="rgb")
    with pytest.raises(SystemExit, match=r"not the footage of the manifest, which is 6 x 64x48 from: the simulator's"):
        main(words)
    (tmp_path / "clip.tif").unlink()
    with pytest.raises(SystemExit, match=r"clip\.tif is missing"):
        main(words)


def test_a_pan_is_noisy_where_it_is_fast():
    case = make_case(cv2.resize(street(), (400, 300)).astype(np.uint8)[None], {"roll_degrees": 4})
    errors = (case.noisy.astype(np.float32) - case.truth)[:, ::4, ::4].std(axis=(1, 2, 3))
    assert (case.sigmas.min(), case.sigmas.max()) == pytest.approx((0.1875, 18.5), rel=0.01)
    np.testing.assert_allclose(errors, case.sigmas, rtol=0.15, atol=0.2)


def test_the_manual_has_the_manifests_cases_and_peers():
    manifest, page = read_manifest(), (Path(__file__).parents[2] / "docs/performance.md").read_text()
    assert {entry["of"] for entry in manifest["cases"].values()} == set(manifest["footage"])
    for name, entry in manifest["cases"].items():
        row = re.search(rf"^\| {name}(, blind)? \|.*", page, re.MULTILINE)[0]
        assert row.endswith(f"| {entry['peer_db']:.2f} | {entry['peer']} |" if "peer" in entry else "| | |")
