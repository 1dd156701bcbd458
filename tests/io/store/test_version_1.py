"""The guard of the format: a store that release 0.1.0 wrote has to stay readable.

version-1.zarr is synthetic: 6×1 tiles of laths, stitched, segmented and measured horizontally
and vertically. Never write it anew. A later format gets a store of its own beside it.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import srcld_dask as sd
from srcld_dask.api.verify import verify
from srcld_dask.io.store.reading import Store

STORE = Path(__file__).with_name("version-1.zarr")


def test_it_is_intact():
    verdict = verify(STORE)
    assert (len(verdict.sound), verdict.faults, verdict.notes) == (4, [], [])


def test_its_pixels_read_as_in_zarr_python():
    store, root = Store(STORE), zarr.open_group(STORE, mode="r")
    assert (store.n_levels, store.pixel_size.x) == (2, 0.02)
    for level in range(2):
        np.testing.assert_array_equal(store.image(level), root[str(level)])
        np.testing.assert_array_equal(store.mask(level), root[f"labels/phase/{level}"])
    image, mask = store.image(), np.asarray(store.mask())
    assert set(np.unique(mask)) == {0, 1, 255}
    np.testing.assert_array_equal(image.valid(np.s_[:, :], image[:, :]), mask != 255)


@pytest.mark.parametrize("direction", ["horizontal", "vertical"])
def test_its_results_are_those_of_its_mask(direction):
    stored = sd.open_result(STORE, direction)
    mask = np.asarray(Store(STORE).mask())
    options = {"nodata": 255, "pixel_size": "20nm", "bins": 6, "lines": 8}
    xr.testing.assert_allclose(stored, sd.measure(mask, 1, direction=direction, **options))
    other = xr.open_zarr(STORE, group=f"srcld/{direction}", consolidated=False)
    xr.testing.assert_allclose(stored, other)


def test_its_tiles_and_seams_make_a_report(tmp_path):
    seams = Store(STORE).attachment("image", "seams")
    assert [seam["accepted"] for seam in seams] == [True] * 5
    sd.report(STORE, tmp_path / "report.html")
    assert Store(STORE).stage("image").summary["verdict"] in (tmp_path / "report.html").read_text(
        "utf-8"
    )


def test_it_takes_new_work(tmp_path):
    store = shutil.copytree(STORE, tmp_path / "s.zarr")
    sd.set_pixel_size(store, "40nm")
    sd.measure(store, direction=30, output=store)
    np.testing.assert_allclose(sd.open_result(store).length, 2 * sd.open_result(STORE).length)
    assert not verify(store).faults
