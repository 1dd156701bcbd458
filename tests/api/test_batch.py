import numpy as np
import pandas as pd

from pipelines import batch


def test_one_bad_sample_does_not_stop_the_rest(tmp_path):
    assert batch.main(["-o", str(tmp_path)]) == 1
    fine, bad, coarse = pd.read_csv(tmp_path / "summary.csv").itertuples()
    assert (bad.sample, bad.status) == ("b-truncated", "failed")
    assert "Tile_001_002-000_0.tif" in bad.message
    # Their laths were planted 24 and 48 pixels apart.
    assert 1.5 < coarse.mean_length / fine.mean_length < 2.5
    assert (tmp_path / "c-coarse.png").is_file()


def test_masks_need_no_segmenting_and_other_files_are_no_samples(tmp_path, srcld):
    for name, width in (("=thin", 2), ("thick", 5)):
        np.save(tmp_path / f"{name}.npy", np.tile(np.arange(600) % 10 < width, (20, 1)))
    for other in ("thick.txt", "Thumbs.db"):
        (tmp_path / other).write_text("notes")
    (tmp_path / "recipe.toml").write_text('[measure]\npixel_size = "2um"')
    srcld("batch", tmp_path, "-o", tmp_path / "out", "--config", tmp_path / "recipe.toml")
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary[["sample", "status", "mean_length"]].values.tolist() == [
        ["'=thin.npy", "ok", 4],
        ["thick.npy", "ok", 10],
    ]
