"""A user's own model, an ONNX file or a Python function, run on tiles with a halo."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.image import Image, Window, pack_colours, unpack_colours
from srcld_dask.io.store.manifest import MASK_NODATA
from srcld_dask.segmentation.features import planes_of
from srcld_dask.segmentation.model_masks import Prediction, as_probabilities
from srcld_dask.segmentation.tiles import read_filled
from srcld_dask.segmentation.windows import Halo, crop_windows

_TILE, _HALO = 512, 64
# Networks halve their input several times, so its sides must be a multiple of this.
_SIDE_STEP = 32
_PROBES, _PROBE_SIDE = 4, 256
_LABELS, _PROBABILITIES, _LOGITS = "labels", "probabilities", "logits"
_INPUT_TYPES = {"float": np.float32, "float16": np.float16, "double": np.float64, "uint8": np.uint8}


@dataclass(frozen=True)
class Network:
    """`run` takes grey (rows, columns) or RGB (rows, columns, 3) pixels.

    What it gives is told once, from crops across the image, so that all tiles are read alike:
    the `meaning` of its values, and the class `numbers`.
    """

    run: Callable[[np.ndarray], Any]
    name: str
    halo: int
    size: tuple[int | None, int | None] = (None, None)
    meaning: str = _LABELS
    numbers: tuple[int, ...] = ()
    digest: str = ""

    @classmethod
    def from_function(cls, function: Any, image: Image, halo: int | None) -> "Network":
        import cloudpickle

        name = getattr(function, "__name__", type(function).__name__)
        # An importable function is pickled by name alone, hence its code, and its answers below.
        code = getattr(getattr(function, "__code__", None), "co_code", b"")
        with suppress(Exception):
            code += cloudpickle.dumps(function)
        return cls(function, name, _HALO if halo is None else halo)._probed(image, code)

    @classmethod
    def from_onnx(cls, path: Path, image: Image, halo: int | None) -> "Network":
        if not path.is_file():
            raise SrcldError(f"The model {path} does not exist.")
        digest = hashlib.sha256()
        # Large networks keep their weights in a second file, such as net.onnx.data.
        for file in sorted(f for f in path.parent.iterdir() if f.name.startswith(path.name)):
            with suppress(IsADirectoryError, PermissionError), file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
        run = _Onnx(str(path.resolve()), digest.hexdigest())
        size = run.layout()[2]
        if halo is None:
            halo = min(_HALO, *(side // 4 if side else _HALO for side in size))
        return cls(run, path.name, halo, size)._probed(image, digest.digest())

    def tile(self, margin: int) -> tuple[int, int]:
        rows, columns = (side - 2 * (self.halo + margin) if side else _TILE for side in self.size)
        if min(rows, columns) < 1:
            raise SrcldError(
                f"{self.name} takes {self.size[0]} × {self.size[1]} px, which leaves nothing "
                f"inside a halo of {self.halo + margin} px. Lower halo, sigma or min_size."
            )
        return rows, columns

    def predict(self, image: Image, window: Window) -> Prediction:
        planes, valid = self._answer(image, window)
        if self.meaning == _LOGITS:
            return self.numbers, as_probabilities(planes.astype(np.float32)), valid
        if self.meaning == _PROBABILITIES:
            return self.numbers, planes.astype(np.float32), valid
        numbers = np.unique(planes)
        if numbers[0] < 0 or numbers[-1] > MASK_NODATA or np.any(numbers % 1):
            raise SrcldError(
                f"The model {self.name} gave values from {numbers[0]:g} to {numbers[-1]:g}, but "
                f"class numbers are whole and run to {MASK_NODATA - 1}."
            )
        each = (planes == numbers[:, None, None]).astype(np.float32)
        return numbers.astype(int).tolist(), each, valid

    def _probed(self, image: Image, source: bytes) -> "Network":
        windows = crop_windows(image, _PROBES, min(_PROBE_SIDE, *self.tile(0)))
        answers = [self._answer(image, window)[0] for window in windows]
        values = np.concatenate([answer.reshape(len(answer), -1) for answer in answers], axis=1)
        digest = hashlib.sha256(source + values.tobytes()).hexdigest()[:32]
        low, high = float(values.min()), float(values.max())
        is_whole = values.dtype.kind != "f" or (low >= 0 and high > 1 and not np.any(values % 1))
        if len(values) == 1 and is_whole:
            if high == MASK_NODATA and set(np.unique(values).tolist()) <= {0, MASK_NODATA}:
                raise SrcldError(
                    f"The model {self.name} gives 0 and 255, but 255 means no data. "
                    "Have it give True and False, or class numbers."
                )
            last = int(values[values != MASK_NODATA].max(initial=1))
            meaning, numbers = _LABELS, range(1 if low >= 1 else 0, max(last, 1 + (low >= 1)) + 1)
        else:
            meaning = _PROBABILITIES if low >= 0 and high <= 1 else _LOGITS
            numbers = range(2) if len(values) == 1 else range(1, len(values) + 1)
        return replace(self, meaning=meaning, numbers=tuple(numbers), digest=digest)

    def _answer(self, image: Image, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        """The model's (planes, rows, columns) for `window`, and which pixels are valid."""
        outer = Halo.around(window, self.halo, image.shape).window
        if not any(self.size):
            # Pooling then falls on the same pixels in every tile, as in one pass over the image.
            rows, columns = (slice(p.start - p.start % _SIDE_STEP, p.stop) for p in outer)
            outer = rows, columns
        core = Halo.within(outer, window).core
        block, valid = read_filled(image, outer)
        pixels = unpack_colours(block) if image.colour else np.array(block)
        try:
            answer = np.asarray(self.run(pixels))
        except SrcldError:
            raise
        except Exception as error:
            raise SrcldError(
                f"The model {self.name} failed on {pixels.dtype} pixels of shape {pixels.shape}: "
                f"{type(error).__name__}: {error}"
            ) from error
        planes = self._as_planes(answer, block.shape)[:, core[0], core[1]]
        if not np.isfinite(planes).all():
            raise SrcldError(f"The model {self.name} gave NaN or infinite values.")
        return planes, None if valid is None else valid[core]

    def _as_planes(self, answer: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if answer.dtype.kind in "buif":
            answer = answer.view(np.uint8) if answer.dtype == bool else answer
            if answer.shape == shape:
                return answer[None]
            if answer.shape[:-1] == shape and answer.shape[-1] < MASK_NODATA:
                return np.moveaxis(answer, -1, 0)
            if answer.shape[1:] == shape and len(answer) < MASK_NODATA:
                return answer
        raise SrcldError(
            f"The model {self.name} gave {answer.dtype} values of shape {answer.shape} for "
            f"{shape[0]} × {shape[1]} pixels. It must give a class, or scores, for each pixel."
        )


@dataclass(frozen=True)
class _Onnx:
    """An ONNX file as a function of pixels. It pickles as its path, and opens once a process."""

    path: str
    digest: str

    def layout(self) -> tuple[bool, int | None, tuple[int | None, int | None], Any]:
        """Of the input: whether channels are last, their number, its size if fixed, its dtype."""
        inputs = _session(self.path, self.digest).get_inputs()
        sizes = [size if isinstance(size, int) and size > 0 else None for size in inputs[0].shape]
        dtype = _INPUT_TYPES.get(inputs[0].type.removeprefix("tensor(").removesuffix(")"))
        if len(inputs) == 1 and len(sizes) == 4 and dtype:
            if sizes[3] in (1, 3) and sizes[1] not in (1, 3):
                return True, sizes[3], (sizes[1], sizes[2]), dtype
            if sizes[1] in (1, 3, None):
                return False, sizes[1], (sizes[2], sizes[3]), dtype
        takes = " and ".join(f"{given.type} {given.shape}" for given in inputs)
        raise SrcldError(
            f"{self.path} takes {takes}, but must take one image of 1 or 3 channels, as (batch, "
            "channels, rows, columns) or with channels last. Wrap any other in a Python function."
        )

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        is_last, channels, size, dtype = self.layout()
        height, width = pixels.shape[:2]
        if dtype == np.uint8 and pixels.dtype != np.uint8:
            raise SrcldError(f"{self.path} takes 8-bit pixels, but the image has {pixels.dtype}.")
        white = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "ui" and dtype != np.uint8 else 1
        if pixels.ndim == 3 and channels == 1:
            pixels = planes_of(pack_colours(pixels), packed=True, colour=False)[0]
        planes = np.atleast_3d(pixels / np.float32(white))
        planes = np.broadcast_to(planes, (height, width, channels or planes.shape[2]))
        spare = [
            (0, side - length if side else -length % _SIDE_STEP)
            for side, length in zip(size, (height, width), strict=True)
        ]
        padded = np.pad(planes, [*spare, (0, 0)], mode="symmetric")
        batch = np.ascontiguousarray(
            (padded if is_last else padded.transpose(2, 0, 1))[None], dtype
        )
        session = _session(self.path, self.digest)
        answer = session.run(None, {session.get_inputs()[0].name: batch})[0][0]
        if answer.shape[:2] == padded.shape[:2] and (is_last or answer.ndim == 2):
            return answer[:height, :width]
        return answer[..., :height, :width] if answer.shape[1:] == padded.shape[:2] else answer


@lru_cache(maxsize=2)
def _session(path: str, digest: str) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise SrcldError(f'{path} needs onnxruntime: pip install "srcld-dask[onnx]"') from None
    options = onnxruntime.SessionOptions()
    # Dask runs the tiles side by side.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    try:
        return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise SrcldError(f"{path} is not an ONNX network that can be run: {error}") from None
