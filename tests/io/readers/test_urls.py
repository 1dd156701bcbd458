import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import zarr

import srcld_dask as sd
from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.image_files import read_image

PIXELS = np.arange(40 * 60, dtype=np.uint16).reshape(40, 60)


class Handler(SimpleHTTPRequestHandler):
    """Lists no folders, as object stores do not, and fails on files named by the test."""

    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path in self.server.failing:
            self.send_error(503)
        else:
            super().do_GET()

    def list_directory(self, path):
        self.send_error(404)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.url, server.asked, server.failing = f"http://127.0.0.1:{server.server_port}", [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("version", [2, 3])
def test_an_ome_zarr_with_its_scale_and_labels(tmp_path, server, version):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=version)
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [5, 6]}]}
    axes = [{"name": name, "unit": "micrometer"} for name in "yx"]
    for group, pixels in (root, PIXELS), (root.create_group("labels/phase"), PIXELS % 3):
        group.create_array("0", data=pixels)
        group.attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]
    for address in "a.zarr", "a.zarr/", "a.zarr/0":
        image = pickle.loads(pickle.dumps(read_image(f"{server.url}/{address}")))
        assert (image.pixel_size.x, image.identity) == (6, None)
        np.testing.assert_array_equal(image, PIXELS)
    labels = read_image(f"{server.url}/a.zarr", key="labels/phase")
    np.testing.assert_array_equal(labels, PIXELS % 3)


def test_only_the_chunks_of_a_window_are_fetched(tmp_path, server):
    zarr.create_array(tmp_path / "a", data=PIXELS, chunks=(20, 20))
    image = read_image(f"{server.url}/a")
    np.testing.assert_array_equal(image[25:30, 45:], PIXELS[25:30, 45:])
    assert [path for path in server.asked if "/c/" in path] == ["/a/c/1/2"]


def test_a_failing_server_is_not_read_as_blank(tmp_path, server):
    zarr.create_array(tmp_path / "a", data=PIXELS, chunks=(20, 20))
    zarr.create_group(tmp_path / "group").create_array("a", data=PIXELS)
    server.failing.append("/a/c/0/0")
    with pytest.raises(SrcldError, match="could not be read: 503"):
        read_image(f"{server.url}/a")[:]
    with pytest.raises(SrcldError, match=r"no Zarr store.*download"):
        read_image(f"{server.url}/b.tif")
    with pytest.raises(SrcldError, match="--key"):
        read_image(f"{server.url}/group")


def test_a_mask_at_a_url_measures_as_on_disk(tmp_path, server, mask):
    zarr.create_array(tmp_path / "a", data=mask, chunks=(64, 64))
    found = sd.measure(f"{server.url}/a", output=tmp_path / "out.zarr")
    np.testing.assert_array_equal(found.counts, sd.measure(mask).counts)
