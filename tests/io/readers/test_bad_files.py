"""Damaged and hostile files end in our own error, quickly and in little memory."""

import io
import json
import pickle
import struct
import tracemalloc
import zlib
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from PIL import Image

from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.blurred_masks import clean_mask
from srcld_dask.io.readers.delimited_text import read_table
from srcld_dask.io.readers.image_files import describe_image, read_image
from tests.io.readers import samples
from tests.io.readers.test_sem_metadata import FEI, HITACHI, JEOL, PHENOM, TESCAN, ZEISS

pytestmark = pytest.mark.filterwarnings("ignore")

PIXELS = np.random.default_rng(0).integers(256, size=(40, 48), dtype=np.uint8)
MUTATIONS = 120


def written(save, *arguments, **options):
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


def tiff(pixels=PIXELS, **options):
    return written(tifffile.imwrite, pixels, **options)


def tagged(tag, text):
    raw = text.encode("latin-1")
    return tiff(PIXELS[:4, :4], extratags=[(tag, "B", len(raw), raw)])


def tiff_claiming(side, **options):
    buffer = io.BytesIO(tiff(**options))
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


PICTURES = {
    "tiff": tiff(),
    "tiled tiff": tiff(tile=(16, 16), compression="zlib"),
    "tiff stack": written(
        Image.fromarray(PIXELS).save, "TIFF", append_images=[Image.fromarray(PIXELS)] * 2
    ),
    "palette tiff": written(Image.fromarray(PIXELS).convert("P").save, "TIFF"),
    **{form: written(Image.fromarray(PIXELS).save, form) for form in ("png", "jpeg", "bmp")},
    "npy": written(np.save, PIXELS),
    "npz": written(np.savez_compressed, PIXELS),
}
PARSED = {
    "ctf": samples.ctf().encode(),
    "ang": samples.ang().encode(),
    "tesr": samples.tesr(ids="4 5 6"),
    "binary tesr": samples.tesr("binary16", ids="4 5 6"),
    "spparks": samples.dump().encode(),
    "csv": b"title\n,0,1,2\n0,1,2,2\n1,1,3,2\n2,3,3,2\n",
    "points": b"x;y;id\n0;0;1\n0,5;0;2\n0;0,5;2\n0,5;0,5;1\n",
    "fei": tagged(34682, FEI),
    "zeiss": tagged(34118, ZEISS),
    "tescan": tagged(50431, TESCAN),
    "phenom": tagged(34683, PHENOM),
    "imagej": tiff(PIXELS[:4, :4], imagej=True, resolution=(3, 3), metadata={"unit": "um"}),
    "ome": tiff(PIXELS[:4, :4], ome=True, metadata={"PhysicalSizeX": 0.25}),
    "small npy": written(np.save, PIXELS[:4, :4]),
    "small npz": written(np.savez, PIXELS[:4, :4]),
}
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


def mutations(content):
    rng = np.random.default_rng(0)
    splices = [b"", b"-", b"0", b"nan", b"inf", b"1e300", b"9" * 25, b"\n", b",", b'"', b"\0", b" "]
    for _ in range(MUTATIONS):
        mutant = bytearray(content)
        for _ in range(rng.integers(1, 4)):
            at = int(rng.integers(min(len(mutant), 700) + 1))
            kind = rng.integers(10)
            if kind < 5:
                mutant[at : at + 1] = rng.bytes(1)
            elif kind < 9:
                mutant[at : at + rng.integers(4)] = splices[rng.integers(len(splices))]
            else:
                del mutant[at:]
        yield bytes(mutant)


def use(path):
    """Whether the file reads. Any error but ours fails the test."""
    with suppress(SrcldError):
        json.dumps(describe_image(path), allow_nan=False)
        image = clean_mask(read_image(path, page=0))
        assert image[:99, :99].shape == tuple(min(99, side) for side in image.shape)
        return True
    return False


@pytest.mark.parametrize("form", [*PICTURES, *PARSED])
def test_mutated_files(tmp_path, form):
    content = (PICTURES | PARSED)[form]
    for number, mutant in enumerate([content, *mutations(content)]):
        (tmp_path / str(number)).write_bytes(mutant)
        assert use(tmp_path / str(number)) or mutant != content


@pytest.mark.parametrize("text", [JEOL + "$CM_MAG 51724\n", HITACHI, TESCAN], ids=range(3))
def test_a_mutated_sidecar_never_stops_the_image(tmp_path, text):
    (tmp_path / "a.png").write_bytes(PICTURES["png"])
    for mutant in mutations(text.encode()):
        (tmp_path / "a.txt").write_bytes(mutant)
        json.dumps(describe_image(tmp_path / "a.png"), allow_nan=False)


def test_mutated_tables(tmp_path):
    read = 0
    for mutant in mutations(b'sep=;\nTitle\nname;x;y\n"a.tif";1,5;2\nb.tif;3;4\n'):
        (tmp_path / "a").write_bytes(mutant)
        with suppress(SrcldError):
            table = read_table(tmp_path / "a")
            read += np.isfinite([table.number(row, -1) for row in table.rows]).all()
    assert 0 < read < MUTATIONS
