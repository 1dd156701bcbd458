"""The viewer in Chromium beside the released one, on the full strip and one ten times as long.

    python -m benchmarks.viewer [--rows 310] [--times 10]

The released viewer's move is timed up to its picture in memory, with no window to send it to.
Ours is timed in the page, from the mouse's event to the frame that lacks nothing. The stores take
15 GB, and are kept for the next run. The exit status is 1 if a target is missed. It needs Linux.
"""

import argparse
import os
import random
import re
import shutil
import statistics
import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import in_child, machine, on_release
from benchmarks.strip import FULL_ROWS, SCRATCH, make_tiles
from tests.browser.driving import QUIET, Screen, find_chromium, served

MOVES = 15
WINDOW = {"width": 1400, "height": 850}
MOST_MEGABYTES, MOST_TIMES_SHORT_STRIP = 500, 1.25

# Resolves with the seconds from the next such event until the page is whole and has been painted.
_UNTIL_WHOLE = """kind => {
    const root = document.querySelector(".srcld");
    window.timed = new Promise(resolve => addEventListener(kind, ({timeStamp}) => {
        const look = () => requestAnimationFrame(() => setTimeout(() =>
            root.ariaBusy === "false" ? resolve((performance.now() - timeStamp) / 1000) : look()));
        look();
    }, {once: true}));
}"""
# Counts the frames in which the view has moved.
_COUNT_FRAMES = """box => {
    window.moved = [];
    let shown = box.value;
    const look = time => {
        if (box.value !== shown) window.moved.push(time);
        shown = box.value;
        window.counting = requestAnimationFrame(look);
    };
    look();
}"""


@dataclass(frozen=True)
class Repeated:
    """An image, again and again downwards."""

    image: object
    times: int

    @property
    def shape(self):
        return self.times * self.image.shape[0], self.image.shape[1]

    @property
    def dtype(self):
        return self.image.dtype

    def __getitem__(self, window):
        (rows, columns), height = window, self.image.shape[0]
        tops = range(rows.start // height * height, rows.stop, height)
        parts = [self.image[max(rows.start - top, 0) : rows.stop - top, columns] for top in tops]
        return np.vstack(parts)


def prepare(tiles, store):
    import srcld_dask as sd

    sd.stitch(tiles, output=store)
    sd.segment(store, output=store, foreground="dark")
    sd.measure(store, output=store)


def prepare_longer(short, times, store):
    import srcld_dask as sd

    image = sd.read_image(short)
    longer = sd.Image(Repeated(image, times), pixel_size=image.pixel_size, identity=f"{times}")
    sd.segment(longer, store, foreground="dark")
    sd.measure(store, output=store)


def released_move(store):
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    import srcld_dask as sd

    matplotlib.use("agg")
    with warnings.catch_warnings(action="ignore"):
        viewer = sd.view(store)
    # On this canvas a move returns only when its picture is drawn.
    FigureCanvasAgg(viewer.figure).draw()
    shares, times = random.Random(0), []
    for _ in range(MOVES):
        start, began = shares.random() * (viewer.scene.whole.size - 70), time.perf_counter()
        viewer.go_to(f"{start:f}um")
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def median_wait(screen, event, actions):
    times = []
    for action in actions:
        screen.page.evaluate(_UNTIL_WHOLE, event)
        action()
        times.append(screen.page.evaluate("window.timed"))
        screen.rest()
    return statistics.median(times)


def clicks(screen, label, shares):
    points = screen.within(label, *((share, 0.5) for share in shares))
    return [lambda point=point: screen.page.mouse.click(*point) for point in points]


def seconds_a_frame(screen):
    """While the map is dragged onwards by three windows, into tiles that it has not seen."""
    (low, high), mouse, spent = (
        screen.within("Micrograph", (0.5, 0.95), (0.5, 0.05)),
        screen.page.mouse,
        [],
    )
    for _ in range(3):
        mouse.move(*low)
        mouse.down()
        screen.field("Start").evaluate(_COUNT_FRAMES)
        mouse.move(*high, steps=60)
        spent += np.diff(screen.page.evaluate("cancelAnimationFrame(counting), moved")).tolist()
        mouse.up()
    screen.rest()
    return statistics.mean(spent) / 1000


def explore(screen):
    random_shares, times = random.Random(0), {}

    def jumps():
        shares = [0.1 + 0.85 * random_shares.random() for _ in range(MOVES)]
        return median_wait(screen, "pointerdown", clicks(screen, "Overview", shares))

    times["a frame of a drag"] = seconds_a_frame(screen)
    times["a jump, at the strip's full breadth"] = jumps()
    screen.press("70 µm")
    times["a jump, to a window of 70 µm"] = jumps()
    screen.field("Mask").check()
    screen.rest()
    times["the same with the mask"] = jumps()
    return times


def work(screen):
    """With the strip's whole breadth in view for the slider, and a third of it for the brush."""
    screen.press("Steps")
    screen.open("Mask")
    screen.press("+")
    screen.press("+")
    screen.press("Threshold")
    levels = clicks(screen, "Histogram", np.linspace(0.3, 0.7, MOVES))
    times = {"a moved slider": median_wait(screen, "pointerdown", levels)}
    screen.press("+")
    screen.press("Paint")

    def paint(brush, y):
        screen.press(f"Brush {brush}", rest=False)
        screen.page.evaluate(_UNTIL_WHOLE, "pointerup")
        screen.drag(screen.within("Micrograph", (0.3, y), (0.5, y + 0.02), (0.6, y)), rest=False)

    strokes = [lambda n=n: paint(1 + n % 2, 0.1 + n / 12) for n in range(9)]
    for stroke in strokes[:2]:
        stroke()
        screen.rest()
    times["a stroke"] = median_wait(screen, "pointerup", strokes[2:])
    assert "mean chord" in screen.text(), "The strokes gave no mask."
    return times


def in_browser(store, *parts):
    """The seconds of each thing that `parts` time, and the server's peak memory in MB."""
    from playwright.sync_api import sync_playwright

    shutil.rmtree(store / "drawings", ignore_errors=True)
    with served(store) as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET)
        page = browser.new_page(viewport=WINDOW)
        page.goto(server.address)
        screen, times = Screen(page), {}
        for part in parts:
            times |= part(screen)
        status = Path(f"/proc/{server.pid}/status").read_text()
        return times, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def compare(rows, times):
    tiles = make_tiles(rows=rows)[0]
    released, short, long = (SCRATCH / f"viewer-{rows}-{n}.zarr" for n in ("release", 1, times))
    in_child(on_release, prepare, tiles, released)
    in_child(prepare, tiles, short)
    if not long.exists():
        in_child(prepare_longer, short, times, long.with_suffix(".partial"))
        long.with_suffix(".partial").rename(long)
    os.sync()  # Or the stores are still being written while the first rows are timed.
    print(machine())
    move = in_child(on_release, released_move, released)
    ours, peak = in_browser(short, explore, work)
    longer, longer_peak = in_browser(long, explore)
    print(f"A move of the released viewer, which is also a frame of its drag: {move * 1e3:.0f} ms")
    print(
        f"| | Takes | Of the released move | At most | On {times} times the length "
        f"|\n{'| --- ' * 5}|"
    )
    met = peak < MOST_MEGABYTES
    for name, seconds in ours.items():
        most = {"a frame of a drag": 0.1, "a stroke": 5}.get(name, 0.5)
        growth = longer.get(name, 0) / seconds
        met &= seconds <= most * move and growth <= MOST_TIMES_SHORT_STRIP
        last = f"{growth:.2f}×" if growth else ""
        print(f"| {name} | {seconds * 1e3:.0f} ms | {seconds / move:.2f} | {most} | {last} |")
    print(f"The server's peak: {peak:.0f} MB; on the longer strip, {longer_peak:.0f} MB")
    print("All targets are met." if met else "A target is missed.")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=FULL_ROWS, help="rows of three tiles")
    parser.add_argument("--times", type=int, default=10, help="how much longer the longer strip is")
    given = parser.parse_args()
    sys.exit(not compare(given.rows, given.times))
