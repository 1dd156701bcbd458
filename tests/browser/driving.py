"""Working the viewer's page with the mouse, alone in a tab or in a notebook."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_COLOURS = """(canvas, points) => {
    const [corner, context] = [canvas.getBoundingClientRect(), canvas.getContext("2d")];
    return points.map(([x, y]) => [...context.getImageData(x - corner.x, y - corner.y, 1, 1).data]);
}"""


def find_chromium():
    return next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )


@contextmanager
def served(path, *flags, cwd=None):
    """`srcld view` in a process of its own, whose `address` is what it printed."""
    command = [sys.executable, "-m", "srcld_dask", "view", "--no-browser", path, *flags]
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, cwd=cwd
    ) as server:
        try:
            server.address = server.stdout.readline().strip()
            assert server.address.startswith("http://127.0.0.1:")
            yield server
        finally:
            server.kill()


class Screen:
    def __init__(self, page):
        self.page, self.root = page, page.locator(".srcld")
        self.map = self.root.get_by_label("Micrograph")
        self.map.wait_for(state="attached")
        self.rest()

    def rest(self):
        """Wait until no job runs, nothing is being fetched, and that has lasted a moment."""
        self.page.wait_for_function(
            """() => {
                const root = document.querySelector(".srcld");
                const isRunning = root.querySelector("progress").checkVisibility();
                const isBusy = isRunning || root.ariaBusy !== "false";
                window.restingSince = isBusy ? null : window.restingSince ?? performance.now();
                const hasRested = !isBusy && performance.now() > window.restingSince + 300;
                if (hasRested) window.restingSince = null;
                return hasRested;
            }"""
        )

    def press(self, name, *, rest=True):
        self.root.get_by_role("button", name=name, exact=isinstance(name, str)).click()
        if rest:
            self.rest()

    def open(self, step):
        self.press(re.compile(rf"^\d\. {step}"))

    def field(self, label):
        return self.root.get_by_label(label, exact=True).locator("visible=true")

    def text(self, part="aside"):
        return self.root.locator(part).inner_text()

    def fitted(self, box, closer=1):
        """From the image's (x, y) to the screen, once the map is fitted to `box` and zoomed."""
        room, (top, left, bottom, right) = self.map.bounding_box(), box
        size = np.array([room["width"], room["height"]])
        zoom = closer * (size / [right - left, bottom - top]).min()
        middle = np.array([room["x"], room["y"]]) + size / 2
        return lambda points: (
            middle + zoom * (np.array(points) - [(left + right) / 2, (top + bottom) / 2])
        )

    def within(self, label, *shares):
        """Points at shares of the width and height of the canvas with this `label`."""
        room = self.field(label).bounding_box()
        return [(room["x"] + x * room["width"], room["y"] + y * room["height"]) for x, y in shares]

    def drag(self, points, *, button="left", rest=True):
        mouse, (first, *others) = self.page.mouse, np.asarray(points).tolist()
        mouse.move(*first)
        mouse.down(button=button)
        for point in others:
            mouse.move(*point, steps=2)
        mouse.up(button=button)
        if rest:
            self.rest()

    def window(self):
        """The start and the span in view."""
        return tuple(float(self.field(name).input_value().split()[0]) for name in ("Start", "Span"))

    def colours(self, points):
        """What the map shows at points of the screen."""
        return np.array(self.map.evaluate(_COLOURS, np.asarray(points).tolist()))
