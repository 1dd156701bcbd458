"""pipelines/batch.py."""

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
