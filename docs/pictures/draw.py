"""Draws the manual's pictures, all of synthetic specimens: `python -m docs.pictures.draw [NAME …]`.

The viewer's picture needs the `test` extra, and Chromium on PATH.
"""

import io
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import PIL.Image
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import ndimage

import srcld_dask as sd
from srcld_dask.synthetic.laths import LathSpecimen
from srcld_dask.synthetic.polycrystals import Polycrystal
from srcld_dask.synthetic.tiles import write_tiles

BLUE, ORANGE, PALE = "#0072b2", "#d55e00", "#cfe3f0"


def chords(work: Path) -> Figure:
    """One line of pixels, and what `measure` makes of it under each border rule."""
    runs = [(1, 5), (0, 2), (1, 3), (0, 3), (1, 12), (0, 2), (1, 4), (0, 2), (1, 7)]
    line = np.repeat(*zip(*runs, strict=True))
    figure = Figure(figsize=(8, 2.7), layout="constrained")
    axes = figure.subplots()
    for x, value in enumerate(line):
        axes.add_patch(Rectangle((x, 0), 1, 1, fc=BLUE if value else "white", ec="0.7", lw=0.5))
    axes.text(-0.6, 0.5, "a synthetic line", ha="right", va="center")
    stops = np.cumsum([length for _, length in runs])
    for y, border in zip((-2, -4.5, -7), ("drop", "keep", "correct"), strict=True):
        with warnings.catch_warnings(action="ignore", category=sd.SrcldWarning):
            ds = sd.measure(line[None], border=border, bins=np.arange(0.5, 13)).compute()
        axes.text(-0.6, y, f'border="{border}"', ha="right", va="center", family="monospace")
        axes.text(line.size + 0.6, y, f"mean {ds.mean_length.item():.1f} px", va="center")
        for (value, length), stop in zip(runs, stops, strict=True):
            if not value:
                continue
            weight, is_cut = ds.counts.values[0, length - 1], stop in (length, line.size)
            colour = "0.75" if not weight else ORANGE if is_cut else BLUE
            axes.plot([stop - length, stop], [y, y], c=colour, lw=4, solid_capstyle="butt")
            label = f"{length} × {weight:.2f}" if border == "correct" else f"{length}"
            label = f"{label}, cut" if is_cut else label
            axes.text(stop - length / 2, y + 0.5, label if weight else "cut", ha="center", size=9)
    axes.set(xlim=(-9, line.size + 7), ylim=(-7.8, 1.4))
    axes.set_axis_off()
    return figure


def methods(work: Path) -> Figure:
    """Four kinds of micrograph, each with a plain threshold and with the method that suits it."""
    random, shape = np.random.default_rng(0), (320, 320)
    laths = LathSpecimen(shape, spacing=34, colony_size=170)
    alpha = laths.mask[:, :]
    grains = Polycrystal(shape, random.random((36, 2)) * shape)
    ids, lines = grains.labels[:, :], ~grains.mask[:, :]
    shade = ndimage.gaussian_filter(random.normal(size=shape), 25)
    shade *= 9 / shade.std()
    etched = ndimage.gaussian_filter(random.normal(size=shape), 4) > -0.09
    specimens = {
        "Two broad phases": (laths.micrograph[:, :], "dark", {"foreground": "dark"}),
        "Laths between thin β": (
            90 + shade + 90 * (alpha ^ ndimage.binary_erosion(alpha, border_value=1)),
            "dark",
            {"boundaries": "bright"},
        ),
        "Etched grains, with gaps": (
            170 + shade - 110 * (lines & etched),
            "bright",
            {"boundaries": "dark", "grains": True},
        ),
        "Grains of many shades": (
            random.permutation(np.linspace(40, 220, 37))[ids],
            "bright",
            {"grains": True},
        ),
    }
    figure = Figure(figsize=(8.4, 6.9), layout="constrained")
    grid = figure.subplots(3, 4, subplot_kw={"xticks": [], "yticks": []})
    for column, (title, (grey, side, method)) in zip(grid.T, specimens.items(), strict=True):
        grey = ndimage.gaussian_filter(grey.astype(float), 0.8) + random.normal(0, 3, shape)
        grey = grey.clip(0, 255).astype("uint8")
        column[0].imshow(grey, cmap="gray", vmin=20, vmax=230)
        column[0].set_title(title, size=10)
        for axes, options in zip(column[1:], ({"foreground": side}, method), strict=True):
            with warnings.catch_warnings(action="ignore", category=sd.SrcldWarning):
                axes.imshow(sd.segment(grey, **options)[:, :], cmap="gray", vmin=0, vmax=1)
            flags = " ".join(f"--{key} {value}" for key, value in options.items())
            axes.set_xlabel(flags.removesuffix(" True"), family="monospace", size=8.5)
    rows = ("Synthetic micrograph", "A plain threshold", "The method for it")
    for axes, label in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(label)
    return figure


def reading(work: Path) -> Figure:
    """The demo's figure, with numbers that docs/figures.md explains."""
    figure = sd.plot(sd.demo(work / "srcld-demo").store, start="70um", span="40um")
    panels = {axes.get_label(): axes for axes in figure.axes}
    marks = [("image", 0.5, 0.88), ("density", 0.7, 0.88), ("mean", 0.75, 0.88)]
    for number, (panel, *place) in enumerate([*marks, ("density", 0.9, 0.55)], 1):
        circle = {"boxstyle": "circle", "fc": "white", "ec": ORANGE, "lw": 2}
        panels[panel].annotate(str(number), place, xycoords="axes fraction", size=12, bbox=circle)
    return figure


def seam_map(work: Path) -> PIL.Image.Image:
    specimen = LathSpecimen((1100, 2300), spacing=24).micrograph
    faults = {"jitter": 6, "noise": 14, "blank": [(1, 3)]}
    write_tiles(specimen, work / "tiles", grid=(3, 6), tile_shape=(400, 420), **faults)
    with warnings.catch_warnings(action="ignore", category=sd.SrcldWarning):
        sd.stitch(work / "tiles", work / "seams.zarr", seam_map=work / "seams.png")
    picture = PIL.Image.open(work / "seams.png")
    picture.thumbnail((800, 800))
    return picture


def viewer(work: Path) -> PIL.Image.Image:
    from playwright.sync_api import sync_playwright

    from tests.browser.driving import QUIET, Screen, find_chromium, served

    sd.demo(work / "srcld-demo")
    window = ("--start", "72um", "--span", "36um")
    with (
        sync_playwright() as playwright,
        served("demo.zarr", *window, cwd=work / "srcld-demo") as at,
    ):
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET)
        page = browser.new_page(viewport={"width": 1200, "height": 600})
        page.goto(at.address)
        screen = Screen(page)
        screen.press("Steps")
        screen.drag(screen.within("Micrograph", (0.5, 0.5)))
        return PIL.Image.open(io.BytesIO(page.screenshot()))


def counting(work: Path) -> Figure:
    """How pieces of a mask become bit planes, batches of chords, and bands of the result."""
    mask = LathSpecimen((240, 360), spacing=40, colony_size=150).mask[:, :]
    figure = Figure(figsize=(9.5, 3.1), layout="constrained")
    pieces, planes, batches, bands = figure.subplots(1, 4, width_ratios=[3, 2.6, 2.6, 1.7])
    pieces.imshow(mask, cmap="Blues", vmax=3, aspect="auto", extent=(0, 3, 2, 0))
    pieces.set(xticks=[0.5, 1.5, 2.5], xticklabels=["piece 0", "piece 1", "piece 2"])
    pieces.set(yticks=[0.5, 1.5], yticklabels=["track 0", "track 1"])
    pieces.vlines([1, 2], 0, 2, "k")
    pieces.hlines([1], 0, 3, "k")
    pieces.add_patch(Rectangle((1, 0), 1, 1, fill=False, ec=ORANGE, lw=3, zorder=3, clip_on=False))

    rows = {"inside": "1100111100000111", "no-data": "0000000000110000"}
    for y, (name, bits) in zip((0.68, 0.36), rows.items(), strict=True):
        planes.text(0, y + 0.13, f"{name} plane")
        for x, bit in enumerate(bits):
            planes.add_patch(Rectangle((x, y), 1, 0.1, fc=PALE if bit == "1" else "w", ec="0.6"))
            planes.text(x + 0.5, y + 0.045, bit, ha="center", va="center", size=8)
    planes.text(8, 0.08, "a bit for each pixel,\n64 to a word", ha="center")
    planes.set(xlim=(-0.2, 16.2), xticks=[], yticks=[])

    batches.vlines([1, 2], 0, 1, "k")
    for y, start, stop in [(0.8, 0.1, 0.5), (0.8, 0.7, 1.3), (0.8, 1.5, 1.8), (0.8, 2.2, 2.7)]:
        batches.plot([start, stop], [y, y], c=ORANGE if int(stop) == 1 else BLUE, lw=5)
    for y, start, stop in [(0.55, 0.3, 0.8), (0.55, 1.15, 1.5), (0.55, 1.7, 2.5)]:
        batches.plot([start, stop], [y, y], c=ORANGE if int(stop) == 1 else BLUE, lw=5)
    note = "a chord is in the batch of\nthe piece where it ends"
    batches.text(1.5, 0.08, note, ha="center", backgroundcolor="w")
    batches.set(xlim=(0, 3), ylim=(0, 1), yticks=[], xticks=[0.5, 1.5, 2.5])
    batches.set(xticklabels=["batch 0", "batch 1", "batch 2"])

    counts = sd.measure(mask, lines=10, bins=12, border="keep").counts.values
    bands.imshow(counts, aspect="auto", extent=(0, 1, 2, 0))
    bands.hlines([1], 0, 1, "w")
    bands.set(xticks=[0.5], xticklabels=["length"], yticks=[0.5, 1.5])
    bands.set(yticklabels=["band 0", "band 1"])
    titles = [
        "1. A task reads a piece",
        "2. packs it into planes",
        "3. joins open runs",
        "4. tallies",
    ]
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, size=11, loc="left")
        axes.tick_params(length=0)
    return figure


PICTURES = {
    "chords": chords,
    "methods": methods,
    "reading": reading,
    "seam-map": seam_map,
    "viewer": viewer,
    "counting": counting,
}


def save_small(picture: Figure | PIL.Image.Image, path: Path) -> None:
    if isinstance(picture, Figure):
        picture.savefig(drawn := io.BytesIO(), dpi=100)
        picture = PIL.Image.open(drawn)
    picture.convert("RGB").quantize(128, PIL.Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        for name in sys.argv[1:] or PICTURES:
            save_small(PICTURES[name](Path(work)), Path(__file__).with_name(f"{name}.png"))
