"""The micrograph's panel, with its scale bar."""

import math

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from srcld_dask.plotting import style
from srcld_dask.plotting.image_coordinates import Frame, Interval
from srcld_dask.plotting.image_layers import Backdrop

# An image that would fill less of its panel than this is stretched to fill it.
_THINNEST = 0.4


def draw_image(ax: Axes, backdrop: Backdrop, frame: Frame, *, show: str, dpi: float) -> None:
    """Draw what lies within the limits of `ax`, reading no more detail than `dpi` can show.

    No-data is hatched.
    """
    picture = backdrop.read(frame.visible(ax), frame.pixels_per_inch(ax) / dpi, show)
    if frame.geometry.slope or not picture.rgba[..., 3].all():
        hatch = Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-1, **style.NO_DATA)
        ax.add_artist(hatch).set_label("no data")
    ax.set_autoscale_on(False)
    artist = AxesImage(ax, origin="upper", extent=picture.extent, interpolation="antialiased")
    artist.set_data(picture.rgba)
    artist.set_transform(frame.transform + ax.transData)
    artist.set_clip_path(ax.patch)
    ax.add_image(artist)
    _draw_scale_bar(ax, frame.geometry.unit)


def _draw_scale_bar(ax: Axes, units: str) -> None:
    """A level bar of a round length, true to the x axis."""
    inches = ax.bbox.width / ax.figure.dpi
    longest = abs(ax.viewLim.width) * min(0.4, 0.8 / inches)
    decade = 10 ** math.floor(math.log10(longest))
    length = max(factor * decade for factor in (1, 2, 5) if factor * decade <= longest * 1.001)
    bar = AnchoredSizeBar(
        ax.transData,
        length,
        f"{length:g} {units}",
        "lower left",
        pad=0.3,
        borderpad=0.4,
        sep=2,
        size_vertical=abs(ax.viewLim.height) * 0.035 * ax.figure.dpi / ax.bbox.height,
        fontproperties=FontProperties(size=style.SMALL_FONT_SIZE),
    )
    bar.patch.set(linewidth=0, alpha=0.85)
    bar.size_bar.get_children()[0].set_linewidth(0)
    ax.add_artist(bar)


def fit_image(ax: Axes, frame: Frame, positions: Interval, breadth: Interval) -> str:
    """Set the limits of `ax` for square pixels, and say what had to be done to the image.

    One too broad for the panel is cropped to its middle; one too thin to see is stretched.
    """
    sides = ax.bbox.width / ax.bbox.height
    room = positions.size * (sides if frame.position_axis == "y" else 1 / sides)
    side = "breadth" if frame.geometry.slope else {"y": "width", "x": "height"}[frame.position_axis]
    notes = []
    if frame.geometry.slope:
        turn = (frame.geometry.angle + 45) % 90 - 45
        notes.append(f"turned by {abs(turn):g}°")
    shown = Interval.around(breadth.centre, room)
    if breadth.size < _THINNEST * room:
        shown = breadth
        notes.append(f"{side} stretched {style.rounded(room / breadth.size, 2)}×")
    elif breadth.size > 1.005 * room:
        notes.append(f"{style.rounded(100 * room / breadth.size, 2)}% of the {side}")
    frame.set_limits(ax, positions, shown)
    return ", ".join(notes)
