import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage


@pytest.fixture(scope="session")
def field():
    """A smooth random field, longer one way so that swapped axes show."""
    smooth = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(150, 203)), (3, 6))
    return smooth / smooth.std()


@pytest.fixture(scope="session")
def mask(field):
    return field > 0.3


@pytest.fixture(scope="session")
def micrograph():
    """A synthetic noisy two-phase image of 300×400."""
    rng = np.random.default_rng(2)
    phases = ndimage.gaussian_filter(rng.normal(size=(300, 400)), 4) > 0
    return (70 + 100 * phases + rng.normal(0, 9, phases.shape)).clip(0, 255).astype(np.uint8)


@pytest.fixture(scope="session")
def with_bar():
    """Put a lettered data bar under an image."""

    def add(picture, rows=40, paper=0):
        bar = Image.new("L", (picture.shape[1], rows), paper)
        pen = ImageDraw.Draw(bar)
        pen.text((8, 6), "HV 15.0 kV  WD 10.2 mm  BSE", 255 - paper, ImageFont.load_default(14))
        pen.rectangle((300, 10, 380, 14), 255 - paper)
        return np.vstack([picture, np.asarray(bar)])

    return add
