import numpy as np
import pytest
import tifffile

import srcld_dask as sd
from srcld_dask.core.image import Image
from srcld_dask.core.units import PixelSize
from srcld_dask.synthetic.tiles import write_tiles

PIXELS = np.random.default_rng(0).integers(0, 60000, (211, 157), np.uint16)
LAYOUT = {"grid": (4, 3), "tile_shape": (60, 50)}


def test_tiles_fill_the_image_exactly_and_carry_its_scale(tmp_path):
    image = Image(PIXELS, pixel_size=PixelSize(0.0058, 0.0058))
    tiles = write_tiles(image, tmp_path, **LAYOUT, jitter=2, drift=-20, missing=[(1, 1)])
    assert len(tiles) == len(list(tmp_path.iterdir())) == 11
    stops = np.array([(tile.y, tile.x) for tile in tiles])
    assert [*stops.min(axis=0), *stops.max(axis=0)] == [0, 0, 211 - 60, 157 - 50]
    assert tiles[0].x - tiles[-3].x == pytest.approx(20, abs=5)
    for tile in tiles:
        assert (tifffile.imread(tile.path) == PIXELS[tile.y :, tile.x :][:60, :50]).all()
    assert sd.read_image(tiles[0].path).pixel_size.x == pytest.approx(0.0058)


def test_faults_have_the_asked_size(tmp_path):
    flat = Image(np.full(PIXELS.shape, 1000, np.uint16))
    for tile in write_tiles(flat, tmp_path, **LAYOUT, shading=0.3, gain=0.15):
        pixels = tifffile.imread(tile.path)
        assert (pixels.max(), pixels.min()) == pytest.approx(
            (1000 * tile.gain, 700 * tile.gain), abs=1
        )
    noisy = write_tiles(Image(PIXELS), tmp_path, **LAYOUT, noise=35, blank=[(0, 0)])[0]
    assert tifffile.imread(noisy.path).std() == pytest.approx(35, rel=0.05)


def test_too_small_an_image_is_refused(tmp_path):
    with pytest.raises(sd.SrcldError, match="too small"):
        write_tiles(Image(PIXELS), tmp_path, **LAYOUT, overlap=0.05)
