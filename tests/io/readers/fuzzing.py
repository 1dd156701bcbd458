"""Sound files of each kind that is parsed, their seeded mutations, and a use of each."""

import json
import re
import shutil
from contextlib import suppress

import numpy as np
from PIL import Image

from srcld_dask.api.config import load_config
from srcld_dask.core.errors import SrcldError
from srcld_dask.io.readers.blurred_masks import clean_mask
from srcld_dask.io.readers.delimited_text import read_table
from srcld_dask.io.readers.image_files import describe_image, read_image
from tests.io.readers import samples
from tests.io.readers import test_sem_metadata as instruments
from tests.io.readers.samples import tiff, written

PIXELS = np.random.default_rng(0).integers(256, size=(40, 48), dtype=np.uint8)
FEW = PIXELS[:4, :4]
SPLICES = [b"", b"-", b"0", b"-1", b"nan", b"inf", b"1e300", b"1e-300", b"9" * 9, b"9" * 25]
SPLICES += [b"\n", b",", b'"', b"\0", b" ", b"\\", "\xa0²٣".encode()]


def tagged(tag, text, encoding="latin-1"):
    raw = text.encode(encoding)
    return tiff(FEW, extratags=[(tag, "B", len(raw), raw)])


PICTURES = {
    "tiff": tiff(PIXELS),
    "tiled tiff": tiff(PIXELS, tile=(16, 16), compression="zlib"),
    "tiff stack": written(
        Image.fromarray(PIXELS).save, "TIFF", append_images=[Image.fromarray(PIXELS)] * 2
    ),
    "palette tiff": written(Image.fromarray(PIXELS).convert("P").save, "TIFF"),
    **{form: written(Image.fromarray(PIXELS).save, form) for form in ("png", "jpeg", "bmp")},
    "npy": written(np.save, PIXELS),
    "npz": written(np.savez_compressed, PIXELS),
}
OME = (
    '<OME><Image><Pixels DimensionOrder="XYZCT" SizeZ="2" PhysicalSizeX="0.25" PhysicalSizeZ="2">'
    '<Channel SamplesPerPixel="1"/><TiffData IFD="0" FirstZ="0" PlaneCount="2"/>'
    '<Plane TheZ="0" PositionX="1" PositionY="2" PositionXUnit="mm"/></Pixels></Image></OME>'
)
ZARR = {
    "zarr_format": 3,
    "node_type": "group",
    "attributes": {
        "multiscales": [
            {
                "axes": [{"name": name, "unit": "micrometer"} for name in "zyx"],
                "datasets": [
                    {
                        "path": "0",
                        "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 3]}],
                    }
                ],
            }
        ]
    },
}
SEEDS = PICTURES | {
    "ctf": samples.ctf().encode(),
    "ang": samples.ang().encode(),
    "tesr": samples.tesr(ids="4 5 6"),
    "binary tesr": samples.tesr("binary16", ids="4 5 6"),
    "spparks": samples.dump().encode(),
    "nrrd": samples.nrrd(more="space directions: (1,0,0) (0,2,0) (0,0,3)\nbyte skip: 0\n"),
    "gzip nrrd": samples.nrrd("gzip"),
    "ascii nrrd": samples.nrrd("ascii", "kinds: domain domain list\nline skip: 0\n"),
    "csv": b"title\n,0,1,2\n0,1,2,2\n1,1,3,2\n2,3,3,2\n",
    "points": b"x;y;id\n0;0;1\n0,5;0;2\n0;0,5;2\n0,5;0,5;1\n",
    "fei": tagged(34682, instruments.FEI),
    "fei xl": tagged(34680, instruments.FEI_XL),
    "zeiss": tagged(34118, instruments.ZEISS),
    "tescan": tagged(50431, instruments.TESCAN),
    "phenom": tagged(34683, instruments.PHENOM),
    "hitachi": tagged(40092, instruments.HITACHI, "utf-16-le"),
    "imagej": tiff(np.stack([FEW, FEW]), imagej=True, resolution=(3, 3), metadata={"unit": "um"}),
    "ome": tiff(np.stack([FEW, FEW]), description=OME, metadata=None, photometric="minisblack"),
    "small npy": written(np.save, FEW),
    "small npz": written(np.savez, FEW),
    "zarr": json.dumps(ZARR).encode(),
    "jeol sidecar": f"{instruments.JEOL}$CM_MAG 51724\n".encode(),
    "old jeol sidecar": b"$CM_MAG 200\n$CM_FULL_SIZE 48 36\n$$SM_MICRON_MARKER 100um\n",
    "hitachi sidecar": instruments.HITACHI.encode(),
    "old hitachi sidecar": instruments.OLD_HITACHI.encode(),
    "tescan sidecar": instruments.TESCAN.encode(),
    "table": b'sep=;\nTitle\nname;x;y\n"a.tif";1.200,5;2\nb.tif;3;4\n',
    "config": (
        b'output = "a.zarr"\n[stitch]\ntiles = "tiles"\ngrid = "2x3"\npixel_size = "5.8nm"\n'
        b'[segment]\nforeground = "dark"\n[[measure]]\ndirection = 30\nbins = [1, 2.5, 4]\n'
    ),
}


def mutations(content, count, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        mutant = bytearray(content)
        for _ in range(rng.integers(1, 4)):
            at, kind = int(rng.integers(min(len(mutant), 700) + 1)), rng.integers(14)
            splice = SPLICES[rng.integers(len(SPLICES))]
            if kind < 5:
                mutant[at : at + 1] = rng.bytes(1)
            elif kind < 9:
                mutant[at : at + rng.integers(4)] = splice
            elif kind < 12 and (number := re.compile(rb"[0-9.]+").search(mutant, at)):
                # Padding keeps the offsets of a binary file.
                mutant[number.start() : number.end()] = splice.ljust(len(number[0]))
            elif kind == 12:
                mutant[at:at] = mutant[at : at + rng.integers(1, 9)] * 3000
            else:
                del mutant[at:]
        yield bytes(mutant)


def use(form, folder, content):
    """Whether `content` is read. Any error but ours is raised."""
    path = folder / "mutant.txt"
    path.write_bytes(content)
    if form.endswith("sidecar"):  # However damaged, it must not stop its image.
        (folder / "mutant.png").write_bytes(PICTURES["png"])
        return _use_image(folder / "mutant.png")
    with suppress(SrcldError):
        if form == "config":
            return bool(load_config(path))
        if form == "table":
            table = read_table(path)
            return bool(np.isfinite([table.number(row, -1) for row in table.rows]).all())
        return _use_image(_as_zarr(path) if form == "zarr" else path)
    return False


def _as_zarr(header):
    import zarr

    store = header.with_suffix(".zarr")
    if not store.exists():
        zarr.create_array(store / "0", data=samples.LABELS)
    shutil.copy(header, store / "zarr.json")
    return store


def _use_image(path):
    json.dumps(describe_image(path), allow_nan=False)
    image = clean_mask(read_image(path, page=0))
    assert image[:99, :99].shape == tuple(min(99, side) for side in image.shape)
    return True
