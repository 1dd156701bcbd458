"""Writing a figure to a file, with no need for pyplot or a display."""

from io import BytesIO
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.paths import PathLike, user_path
from srcld_dask.io.safe_writing import replace_file

FORMATS = ("png", "svg", "pdf")
PRINT_DPI = 300


def figure_format(path: PathLike) -> str:
    """The format that `path` names. Ask before long work, so that a mistake costs nothing."""
    kind = user_path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise SrcldError(f"{path}: a figure is PNG, SVG or PDF. End the name in one of these.")
    if user_path(path).is_dir():
        raise SrcldError(f"{path} is a folder. Give the figure another name.")
    return kind


def render(figure: Figure, kind: str = "png", *, dpi: float = PRINT_DPI) -> bytes:
    """The bytes of a figure's file."""
    buffer = BytesIO()
    # On figures, zlib's level 3 is a third quicker than the default, and packs a quarter tighter.
    packing: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    # Journals refuse Matplotlib's default Type 3 fonts.
    with mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=dpi, **packing)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike, *, dpi: float = PRINT_DPI) -> None:
    """Write PNG, SVG or PDF, as the name says. A failure leaves an earlier file as it was."""
    replace_file(user_path(path), [render(figure, figure_format(path), dpi=dpi)])
