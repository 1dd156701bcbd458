"""The `train` verb."""

import logging
from collections.abc import Sequence
from typing import Any

from srcld_dask.api.sources import ImageLike, Source
from srcld_dask.core.errors import SrcldError, warn
from srcld_dask.core.image import Image, cropped
from srcld_dask.core.paths import PathLike, refuse_input, user_path
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.read_options import ReadOptions
from srcld_dask.segmentation.classifier import Classifier
from srcld_dask.segmentation.labels import labelled_pieces
from srcld_dask.segmentation.segment_options import TrainOptions, class_names
from srcld_dask.segmentation.training import fit_classifier

log = logging.getLogger(__name__)
_READING = ReadOptions.defaults()
_LARGEST_TRUSTED_ERROR = 0.2


def train(
    images: ImageLike | Sequence[ImageLike],
    labels: ImageLike | Sequence[ImageLike],
    output: PathLike | None = None,
    *,
    classes: str | Sequence[str] | None = None,
    pixel_size: str | PixelSize | None = None,
    page: int | None = None,
    key: str | None = None,
    data_bar: str | int = _READING.data_bar,
) -> Classifier:
    """Train a pixel classifier on brush strokes or fully labelled crops, in a few seconds.

    Parameters
    ----------
    images
        A grey or colour micrograph (a file, a store or an array), or a list of them.
    labels
        For each image, one of its size: 0 where unpainted, and 1, 2, … for the classes. A boolean
        mask is fully labelled, with False as class 1 and True as class 2. In a colour picture,
        each pure colour is a class and grey is unpainted.
    output
        A JSON file to save the model in.
    classes
        The classes' names, in the order of their numbers.
    pixel_size, page, key, data_bar
        Of the images, as for `read_image`.

    Returns
    -------
    Classifier
        For ``segment(image, model=...)``. Where a crop is fully labelled, its smoothing and speck
        size are those that give the best mean chord.

    Examples
    --------
    >>> crop = sd.read_image("srcld-demo/tiles/Tile_001_001-000_0.tif")[:200, :200]
    >>> strokes = np.zeros(crop.shape, "uint8")  # These two lines stand in for your painting.
    >>> strokes[::20] = np.where(crop[::20] < 125, 1, 2)
    >>> model = sd.train(crop, strokes, classes=["alpha", "beta"])
    >>> mask = sd.segment(crop, model=model)
    >>> round(np.mean(mask[:, :] == 1).item(), 1)  # the share of alpha
    0.5
    """
    options, reading = TrainOptions.among(locals()), ReadOptions.among(locals())
    pictures = [Source.of(image, reading) for image in one_or_many(images)]
    paintings = [Source.of(painted) for painted in one_or_many(labels)]
    if len(pictures) != len(paintings) or not pictures:
        raise SrcldError(
            f"There are {len(pictures)} images and {len(paintings)} labels. Give them in pairs."
        )
    refuse_input(output, [file for source in pictures + paintings for file in source.files])
    if output is not None and user_path(output).is_dir():
        raise SrcldError(f"{output} is a folder. Name a file for the model, such as model.json.")
    opened = [source.image() for source in pictures]
    pairs = [
        (i, open_drawing(source, i.shape)) for i, source in zip(opened, paintings, strict=True)
    ]
    for image, painted in pairs:
        if painted.shape != image.shape:
            raise SrcldError(
                f"The labels in {painted.name} have the shape {painted.shape}, but "
                f"{image.name} has {image.shape}. Paint on the image at its own size."
            )
    pieces, names = labelled_pieces(pairs)
    model = fit_classifier(pieces, class_names(options.classes, names))

    listed = ", ".join(f"{number} is {name}" for number, name in model.classes.items())
    log.info("Trained: %s; sigma %g, min_size %d.", listed, model.sigma, model.min_size)
    if model.validation and abs(error := model.validation["mean_error"]) > _LARGEST_TRUSTED_ERROR:
        warn(
            f"On labels that a trial fit had not seen, a class's mean chord was {error:+.0%} off. "
            "Label more, and `check` the mask."
        )
    if output is not None:
        model.save(output)
    return model


def one_or_many(given: Any) -> list[Any]:
    """A list of images. Nested lists of numbers are one."""
    is_many = isinstance(given, list | tuple) and not any(isinstance(g, list) for g in given)
    return list(given) if is_many else [given]


def open_drawing(source: Source, shape: tuple[int, int]) -> Image:
    """Labels or a reference, less any rows drawn over the data bar of an image of `shape`."""
    if source.path and not source.in_store:
        # A flat band of labels at the bottom is no data bar.
        source = Source.of(source.given, ReadOptions.parse({"data_bar": "none"}))
    drawing = source.measurable()
    extra = drawing.shape[0] - shape[0]
    if source.path and drawing.shape[1] == shape[1] and 0 < extra <= shape[0] // 3:
        warn(f"The last {extra} rows of {drawing.name} are taken for a data bar, and left out.")
        return cropped(drawing, (slice(0, shape[0]), slice(0, shape[1])))
    return drawing
