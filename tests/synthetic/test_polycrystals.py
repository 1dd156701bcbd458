import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import srcld_dask as sd
from srcld_dask.synthetic.particles import particles
from srcld_dask.synthetic.polycrystals import Polycrystal, graded_seeds


def test_each_pixel_has_its_nearest_seed_in_any_window():
    seeds = graded_seeds((300, 200), 150, lambda share: 1 + 4 * share)
    grains = Polycrystal((300, 200), seeds)
    nearest = KDTree(seeds).query(np.moveaxis(np.indices((300, 200)), 0, -1))[1] + 1
    np.testing.assert_array_equal(grains.labels, nearest)
    for image in (grains.labels, grains.mask, grains.rendering):
        np.testing.assert_array_equal(image[250:257, 33:90], np.asarray(image)[250:257, 33:90])
    regions, count = ndimage.label(np.asarray(grains.mask))
    assert len(np.unique(np.stack([regions, nearest])[:, regions > 0], axis=1).T) == count


def test_particles_keep_apart_or_are_refused():
    assert ndimage.label(np.asarray(particles((200, 200), np.linspace(3, 12, 40))))[1] == 40
    with pytest.raises(sd.SrcldError, match="do not fit"):
        particles((50, 50), np.full(2, 20.0))
