"""From a micrograph and options to its lazy mask, by whichever method the options name."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.compute.graphs import check_workers_reach
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Raster
from srcld_dask.io.store.manifest import MASK, MASK_NODATA, is_store
from srcld_dask.io.store.reading import Store
from srcld_dask.segmentation.boundaries import Boundaries
from srcld_dask.segmentation.classifier import Classifier, grey_percentiles
from srcld_dask.segmentation.grey_classes import GreyLevels
from srcld_dask.segmentation.model_masks import model_mask
from srcld_dask.segmentation.networks import Network
from srcld_dask.segmentation.segment_options import SegmentOptions, class_names
from srcld_dask.segmentation.thresholding import Segmentation, Segmenter

# The name under which a mask's stage keeps the classifier that made it.
MODEL = "model"


@dataclass(frozen=True, eq=False)
class Mask(Image):
    """A mask that knows what it was made from, so that `check` can leave out training pixels."""

    micrograph: Image | None = field(default=None, repr=False)
    classifier: Classifier | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Modelled:
    """A model, and the clean-up after it."""

    image: Image
    options: SegmentOptions
    model: Classifier | Network

    @property
    def pixels(self) -> Raster:
        model = self.model
        if isinstance(model, Classifier):
            model = model.for_brighter(model.brightness_offset(self.greys))
        return model_mask(self.image, model, *self._clean_up)

    @cached_property
    def greys(self) -> np.ndarray:
        return grey_percentiles(self.image)

    @property
    def summary(self) -> dict[str, Any]:
        model, (sigma, min_size) = self.model, self._clean_up
        summary: dict[str, Any] = {"model": model.digest, "sigma": sigma, "min_size": min_size}
        if isinstance(model, Classifier):
            summary["brightness_offset"] = model.brightness_offset(self.greys)
            names = model.classes
        else:
            summary |= {"network": model.name, "halo": model.halo, "output": model.meaning}
            if model.numbers == (0, 1) and not self.options.classes:
                return summary
            names = {number: f"class {number}" for number in model.numbers}
        names = class_names(self.options.classes, names)
        return summary | {"classes": {str(number): name for number, name in names.items()}}

    @property
    def _clean_up(self) -> tuple[float, int]:
        model, options = self.model, self.options
        sigma, min_size = (model.sigma, model.min_size) if isinstance(model, Classifier) else (0, 0)
        return sigma if options.sigma is None else options.sigma, options.min_size or min_size


Method = Segmentation | GreyLevels | Boundaries | Modelled


def open_model(options: SegmentOptions, image: Image) -> Classifier | Network | None:
    """The model that `options` name, once it is known to suit `image`."""
    model = options.model
    if isinstance(model, Path) and model.suffix.lower() == ".onnx":
        network = Network.from_onnx(model, image, options.halo)
        check_workers_reach(model)
        return network
    if callable(model):
        return Network.from_function(model, image, options.halo)
    if is_store(model):
        store = Store(model)
        if not (model := stored_classifier(store)):
            raise SrcldError(
                f"The mask of {store.name} was not made by a model from `srcld train`."
            )
    elif isinstance(model, Path):
        model = Classifier.load(model)
    if not (model is None or isinstance(model, Classifier)):
        raise SrcldError(
            f"model: a {type(model).__name__} is no model. Give what `train` made, its file, an "
            ".onnx file, or a function of pixels."
        )
    if model and options.halo is not None:
        raise SrcldError("halo is for a network or a function; a trained model sets its own.")
    if model and model.colour and not image.colour:
        raise SrcldError(f"The model was trained on colours, but {image.name} is grey.")
    return model


def stored_classifier(store: Store) -> Classifier | None:
    record = store.attachment(MASK, MODEL) if MASK in store.stages else None
    return Classifier.from_record(record, f"in {store.name}") if record else None


def find_method(
    segmenter: Segmenter, options: SegmentOptions, model: Classifier | Network | None
) -> Method:
    """Find the thresholds and scales that `options` leave open."""
    if model:
        return Modelled(segmenter.image, options, model)
    if options.boundaries or options.grains:
        return Boundaries.find(segmenter.image, options)
    if options.classes or isinstance(options.threshold, tuple):
        return GreyLevels.find(segmenter, options)
    return segmenter.segment(options)


def mask_of(method: Method, options: SegmentOptions) -> Mask:
    image, summary = method.image, method.summary
    made_from = json.dumps([image.identity, summary, options.record()]).encode()
    model = method.model if isinstance(method, Modelled) else None
    return Mask(
        method.pixels,
        f"the mask of {image.name}",
        image.pixel_size,
        nodata=MASK_NODATA,
        identity=image.identity and hashlib.sha256(made_from).hexdigest()[:32],
        metadata=summary,
        region=image.region,
        micrograph=image,
        classifier=model if isinstance(model, Classifier) else None,
    )
