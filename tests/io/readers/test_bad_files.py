"""Damaged and hostile files end in our own error, quickly and in little memory."""

import io
import pickle
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.image_files import read_image
from tests.io.readers import samples
from tests.io.readers.fuzzing import PICTURES, PIXELS
from tests.io.readers.samples import tiff, written

pytestmark = pytest.mark.filterwarnings("ignore")


def tiff_claiming(side, **options):
    buffer = io.BytesIO(tiff(PIXELS, **options))
    with tifffile.TiffFile(buffer) as file:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            if name in file.pages[0].tags:
                file.pages[0].tags[name].overwrite(side)
    return buffer.getvalue()


def png_claiming(side):
    whole = PICTURES["png"]
    header = b"IHDR" + struct.pack(">II", side, side) + whole[24:29]
    return whole[:12] + header + struct.pack(">I", zlib.crc32(header)) + whole[33:]


def npy_claiming(side):
    header = {"descr": "|u1", "fortran_order": False, "shape": (side, side)}
    return written(np.lib.format.write_array_header_1_0, header) + bytes(99)


REFUSED = {
    "empty": (b"", "is empty"),
    "noise": (PIXELS.tobytes(), "known format"),
    "pickled npy": (written(np.save, np.array([[{}, {}]] * 2)), "pickled"),
    "pickled npz": (written(np.savez, np.array([[{}, {}]] * 2)), "pickled"),
    "pickle": (pickle.dumps(PIXELS), "pickle"),
    "complex npy": (written(np.save, PIXELS * 1j), "complex"),
    "cmyk": (written(Image.new("CMYK", (9, 9)).save, "TIFF"), "grey or RGB"),
    "absurd tiff": (tiff_claiming(2**31), "absurd size"),
    "huge tiff": (tiff_claiming(200_000), "claims a size"),
    "huge tiled tiff": (tiff_claiming(200_000, tile=(16, 16)), "claims a size"),
    "huge compressed strip": (tiff_claiming(40_000, compression="zlib"), "300 MB.*tiled TIFF"),
    "huge png": (png_claiming(40_000), "300 MB.*tiled TIFF"),
    "absurd npy": (npy_claiming(10**9), "absurd size"),
    "huge npy": (npy_claiming(200_000), "claims a size"),
    "huge tesr": (samples.tesr().replace(b"4 3 2", b"90000 90000 1"), "claims a size"),
    "huge nrrd": (samples.nrrd().replace(b"4 3 2", b"90000 90000 1"), "claims a size"),
    "huge gzip nrrd": (samples.nrrd("gzip").replace(b"4 3 2", b"90000 90000 1"), "300 MB"),
    **{f"cut {form}": (raw[: len(raw) * 2 // 3], "truncated") for form, raw in PICTURES.items()},
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusals_name_the_file_and_cause_in_little_memory(tmp_path, fault):
    content, cause = REFUSED[fault]
    (tmp_path / "bad.tif").write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(SrcldError, match=f"bad.tif .*{cause}"):
            read_image(tmp_path / "bad.tif", page=0)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(SrcldError, match="does not exist"):
        read_image(tmp_path / "a.tif")
    with pytest.raises(SrcldError, match="is a folder"):
        read_image(tmp_path)


FOREIGN = {
    "a.dm3": (b"\0\0\0\3\0\1\2\3\0\0\0\1\1\0", "DigitalMicrograph.*Fiji"),
    "dm4.bin": (b"\0\0\0\4" + bytes(11) + b"\1", "DigitalMicrograph"),
    "a.czi": (b"ZISRAWFILE" + bytes(9), "CZI.*OME-TIFF"),
    "a.vti": (b'<?xml version="1.0"?>\n<VTKFile type="ImageData">1 2', "VTK.*np.save"),
    "a.vtk": (b"# vtk DataFile Version 3.0\n1 2 3\n", "VTK"),
    "a.CRC": (b"\x80\x03" + PIXELS.tobytes(), r"Channel 5.*\.ctf"),
    "a.cpr": (b"[General]\r\nVersion=5.0\r\n[Job]\r\nxCells=3", "Channel 5"),
    "a.osc": (PIXELS.tobytes(), r"OIM.*\.ang"),
    "a.zvi": (b"\xd0\xcf\x11\xe0" + bytes(9), "ZVI"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named_and_not_called_damaged(tmp_path, name):
    content, remedy = FOREIGN[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(SrcldError, match=remedy) as refusal:
        read_image(tmp_path / name)
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")
