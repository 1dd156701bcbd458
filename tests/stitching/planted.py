"""Small tile sets with known positions."""

import cv2
import numpy as np
import tifffile

from srcld_dask import read_image
from srcld_dask.core.image import Image
from srcld_dask.stitching.registration import register
from srcld_dask.stitching.stitch_options import StitchOptions
from srcld_dask.stitching.tiles import open_tiles
from srcld_dask.synthetic.tiles import specimen_shape, write_tiles

TILE = (96, 128)


def field(shape, size, seed=0):
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    smooth = cv2.GaussianBlur(noise, (0, 0), size)
    return smooth / smooth.std()


def two_phase(dark):
    """Grey levels 80 and 170, slightly blurred."""
    return cv2.GaussianBlur(np.where(dark, 80, 170).astype(np.uint8), (0, 0), 0.7)


def blobs(shape, size=1.5, seed=0):
    return two_phase(field(shape, size, seed) > 0)


def photograph(
    folder, specimen=blobs, *, grid=(3, 3), tile_shape=TILE, overlap=0.2, jitter=3, **faults
):
    """The specimen's pixels, and the tiles written of it."""
    layout = {"grid": grid, "tile_shape": tile_shape, "overlap": overlap, "jitter": jitter}
    pixel_size = faults.pop("pixel_size", None)
    pixels = specimen(specimen_shape(**layout, drift=faults.get("drift", 0)))
    return pixels, write_tiles(Image(pixels, pixel_size=pixel_size), folder, **layout, **faults)


def repaint(tiles, change):
    """Replace each tile's pixels with `change(pixels, tile)`."""
    for tile in tiles:
        tifffile.imwrite(tile.path, change(tifffile.imread(tile.path), tile))


def mosaic_of(store):
    """The mosaic's pixels, and which of them hold data."""
    image = read_image(store)
    return image[:, :], image.valid(np.s_[:, :], image[:, :])


def rename(tiles, name_of):
    """Each tile's new name, with its true origin."""
    return {t.path.rename(t.path.with_name(name_of(t))).name: (t.y, t.x) for t in tiles}


def origins(tiles):
    return {tile.path.name: (tile.y, tile.x) for tile in tiles if not tile.blank}


def cut(folder, pixels, boxes):
    """Write a tile for each name's (y, x, height, width), and give the true origins."""
    folder.mkdir(exist_ok=True)
    for name, (y, x, height, width) in boxes.items():
        tifffile.imwrite(folder / name, pixels[y : y + height, x : x + width])
    return {name: box[:2] for name, box in boxes.items()}


def placed(folder, **given):
    """Where registration puts each tile."""
    options = StitchOptions.parse(given)
    tiles = open_tiles(folder, options)
    return dict(zip(tiles.names, register(tiles, options).origins.tolist(), strict=True))


def origins_in(stitched):
    return {tile.name: (tile.y, tile.x) for tile in stitched.tiles.itertuples()}


def largest_error(found, truth):
    """In pixels along an axis, once the mosaics' common shift is taken out."""
    misses = np.array([np.subtract(found[name], origin) for name, origin in truth.items()])
    return np.abs(misses - np.median(misses, axis=0)).max()
