"""A trained pixel classifier, and its file: plain JSON, so that opening one runs no code."""

import hashlib
import json
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from srcld_dask.compute.graphs import map_tasks
from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io import safe_writing
from srcld_dask.segmentation.features import (
    HALO,
    LEVELS,
    Level,
    feature_pyramid,
    grey_features,
    level_sizes,
    planes_of,
)
from srcld_dask.segmentation.model_masks import Prediction, as_probabilities
from srcld_dask.segmentation.perceptron import UNITS, Perceptron
from srcld_dask.segmentation.tiles import TILE, read_filled
from srcld_dask.segmentation.training_crops import TrainingCrop
from srcld_dask.segmentation.windows import Halo, data_windows, read_with_validity

GREY_QUANTILES = (0.05, 0.5, 0.95)
_LARGEST_FILE = 2**25
_SCALES_MAY_DIFFER = 1.1
_CONTRASTS_MAY_DIFFER = 1.6
# Training covers this much of a change in brightness, in spans from the 5th to 95th percentile.
_BRIGHTNESS_MAY_DIFFER = 0.3
# A larger change is allowed for, but beyond this it may be no change of exposure at all.
_BRIGHTNESS_IS_DOUBTFUL = 0.8


class Classifier(BaseModel):
    """What `train` gives, and `segment` takes as its `model`.

    Attributes
    ----------
    classes
        The name of each class number.
    sigma, min_size
        The smoothing of the probabilities, in pixels, and the area of the smallest region kept.
    colour
        Whether it was trained on colours, and so needs them.
    pixel_size_um, greys
        Of the training images: the pixels' width, and the 5th, 50th and 95th percentile of grey.
    validation
        The ``iou`` and ``mean_error`` on fully labelled pixels that were held out of a trial fit.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    format: Literal["srcld-classifier-1"] = "srcld-classifier-1"
    classes: dict[Annotated[int, Field(ge=1, le=254)], str] = Field(min_length=2)
    sigma: float = Field(ge=0, le=50)
    min_size: int = Field(ge=0, le=10_000)
    colour: bool
    pixel_size_um: float | None = Field(gt=0)
    greys: tuple[float, float, float]
    validation: dict[str, float] | None = None
    hidden_weights: list[list[float]] = Field(repr=False)
    hidden_bias: list[float] = Field(repr=False)
    output_weights: list[list[float]] = Field(repr=False)
    output_bias: list[float] = Field(repr=False)
    trained_on: list[TrainingCrop] = Field([], repr=False)

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        # The kernels do not check their bounds.
        features = sum(level_sizes(colour=self.colour))
        outputs = len(self.classes) if len(self.classes) > 2 else 1
        expected = [(features, UNITS), (UNITS,), (outputs, UNITS), (outputs,)]
        if [part.shape for part in vars(self._perceptron()).values()] != expected:
            raise ValueError("its weights are of the wrong size")
        return self

    def save(self, path: PathLike) -> None:
        """Write the model to a JSON file."""
        safe_writing.replace_file(user_path(path), [self.model_dump_json().encode()])

    @classmethod
    def load(cls, path: PathLike) -> "Classifier":
        """Read a file that `save` or ``srcld train`` wrote."""
        try:
            with user_path(path).open("rb") as file:
                content = json.loads(file.read(_LARGEST_FILE))
        except OSError as error:
            raise SrcldError(f"The model {path} cannot be read: {error.strerror}.") from None
        except (ValueError, RecursionError):
            content = None
        return cls.from_record(content, str(path))

    @classmethod
    def from_record(cls, record: Any, name: str) -> "Classifier":
        if not isinstance(record, dict) or "format" not in record:
            raise SrcldError(
                f"{name} is not a whole model from `srcld train`, nor named .onnx. "
                "Pickles are never opened."
            )
        try:
            return cls.model_validate(record)
        except ValidationError as error:
            problem = error.errors()[0]
            where = "".join(f"{part}: " for part in problem["loc"][:1])
            raise SrcldError(
                f"The model {name} is damaged, or from a later release ({where}{problem['msg']})."
            ) from None

    @property
    def digest(self) -> str:
        """Changes with anything in the model."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:32]

    def tile(self, margin: int) -> tuple[int, int]:
        return TILE, TILE

    def predict(self, image: Image, window: Window) -> Prediction:
        pyramid, core, valid = read_features(image, window, colour=self.colour)
        scores = self._perceptron().scores(pyramid, core)
        return sorted(self.classes), as_probabilities(scores), valid

    def brightness_offset(self, greys: np.ndarray) -> float:
        """How much brighter an image with the percentiles `greys` was exposed; 0 if hardly.

        Other phase fractions move some percentiles, but another exposure moves all. So only the
        shift that they share counts.
        """
        shifts = greys - self.greys
        shared = max(shifts.min(), 0) + min(shifts.max(), 0)
        is_large = abs(shared) > _BRIGHTNESS_MAY_DIFFER * (self.greys[2] - self.greys[0])
        return float(shared) if is_large else 0.0

    def for_brighter(self, offset: float) -> "Classifier":
        """The same model for images whose grey levels are all higher by `offset`."""
        weights = np.array(self.hidden_weights)[grey_features(colour=self.colour)]
        bias = self.hidden_bias - offset * weights.sum(axis=0)
        return self.model_copy(update={"hidden_bias": bias.tolist()})

    def mismatches(self, image: Image, greys: np.ndarray) -> Iterator[str]:
        """Sentences on how `image`, with the percentiles `greys`, differs from those trained on."""
        if self.pixel_size_um and image.pixel_size:
            ratio = image.pixel_size.x / self.pixel_size_um
            if max(ratio, 1 / ratio) > _SCALES_MAY_DIFFER:
                yield (
                    f"Its pixel size is {image.pixel_size.x:.4g} µm, but the model was trained at "
                    f"{self.pixel_size_um:.4g} µm."
                )
        low, _, high = greys
        spans = high - low, self.greys[2] - self.greys[0]
        offset = self.brightness_offset(greys)
        is_shifted = abs(offset) > _BRIGHTNESS_IS_DOUBTFUL * spans[1]
        if is_shifted or max(spans) > _CONTRASTS_MAY_DIFFER * min(spans):
            yield (
                f"Its histogram is unlike the model's: nine tenths of its grey levels lie from "
                f"{low:.4g} to {high:.4g}, against {self.greys[0]:.4g} to {self.greys[2]:.4g} in "
                f"training{f', so {-offset:+.3g} is added to them' * bool(offset)}."
            )

    def _perceptron(self) -> Perceptron:
        parts = self.hidden_weights, self.hidden_bias, self.output_weights, self.output_bias
        return Perceptron(*(np.array(part, np.float32) for part in parts))


def read_features(
    image: Image, window: Window, *, colour: bool
) -> tuple[list[Level], Window, np.ndarray | None]:
    """The feature pyramid around `window`, where `window` lies in it, and its valid pixels."""
    # Each level must fall on the same pixels of the image, wherever the window is.
    step = 2 ** (LEVELS - 1)
    rows, columns = (
        slice(round(part.start / step) * step, part.stop)
        for part in Halo.around(window, HALO, image.shape).window
    )
    core = Halo.within((rows, columns), window).core
    block, valid = read_filled(image, (rows, columns))
    pyramid = feature_pyramid(planes_of(block, packed=image.colour, colour=colour), core)
    return pyramid, core, None if valid is None else valid[core]


def grey_percentiles(image: Image) -> np.ndarray:
    greys = map_tasks(partial(sample_greys, image), data_windows(image), label="grey levels")
    return np.quantile(np.concatenate(greys), GREY_QUANTILES)


def sample_greys(image: Image, window: Window) -> np.ndarray:
    """The brightness of a fifteenth of the valid pixels."""
    block, valid = read_with_validity(image, window)
    return planes_of(
        (block.ravel() if valid.all() else block[valid])[::15], packed=image.colour, colour=False
    )[0]
