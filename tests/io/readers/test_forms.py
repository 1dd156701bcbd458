"""One mask, saved in every form, reads back as the same pixels and gives the same counts."""

import pickle

import h5py
import imagecodecs
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from PIL import Image
from scipy.io import savemat

import srcld_dask as sd
from srcld_dask.io.readers.image_files import describe_image, read_image

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.core.errors.SrcldWarning")


def grey(mask):
    return mask.astype(np.uint8) * 255


def rgb(mask, *alpha):
    return np.dstack([grey(mask)] * 3 + [np.full(mask.shape, a, np.uint8) for a in alpha])


def in_alpha(mask):
    return np.dstack([np.zeros((*mask.shape, 3), np.uint8), grey(mask)])


def paletted(mask):
    """Index 0 is white, so reading the indices would swap the phases."""
    picture = Image.fromarray((~mask).astype(np.uint8))
    picture.putpalette([255, 255, 255, 0, 0, 0, 255, 0, 0])
    return picture


def tiff(convert=grey, **options):
    return lambda path, mask: tifffile.imwrite(path, convert(mask), **options)


def pillow(form, convert=grey, **options):
    def save(path, mask):
        made = convert(mask)
        picture = Image.fromarray(made) if isinstance(made, np.ndarray) else made
        picture.save(path, form, **options)

    return save


def numpy(save, convert=grey):
    def write(path, mask):
        with path.open("wb") as handle:
            save(handle, convert(mask))

    return write


def text(encoding="utf-8", before="", **options):
    def write(path, mask):
        with path.open("w", encoding=encoding, newline="") as handle:
            handle.write(before)
            np.savetxt(handle, mask, **{"fmt": "%d", **options})

    return write


def ome_zarr(version):
    def write(path, mask):
        group = zarr.create_group(path, zarr_format=version)
        group.create_array("s0", data=grey(mask)[None, None], chunks=(1, 1, 64, 50))
        group.create_array("s1", data=grey(mask)[None, None, ::2, ::2])
        image = {"axes": [{"name": name} for name in "czyx"]}
        image["datasets"] = [{"path": "s0"}, {"path": "s1"}]
        attributes = {"multiscales": [image]}
        group.attrs.update({"ome": attributes} if version == 3 else attributes)

    return write


def hdf5(path, mask, **attributes):
    with h5py.File(path, "w") as root:
        root.create_dataset("a/mask", data=grey(mask), compression="gzip").attrs.update(attributes)


def exif_turned():
    exif = Image.Exif()
    exif[274] = 6
    return exif


FORMS = {
    "tiff": tiff(),
    "tiff 1-bit": tiff(np.asarray, photometric="minisblack"),
    "tiff 1-bit zero is white": tiff(np.invert, photometric="miniswhite"),
    "tiff 1-bit tiled": tiff(np.asarray, photometric="minisblack", tile=(32, 48)),
    "tiff fax": pillow("TIFF", np.asarray, compression="group4"),
    "tiff zero is white": tiff(lambda m: grey(~m), photometric="miniswhite"),
    "tiff 16-bit big-endian": tiff(lambda m: m * np.uint16(300), byteorder=">"),
    "tiff 16-bit big-endian deflate": tiff(
        lambda m: m * np.uint16(300), byteorder=">", compression="zlib", predictor=True
    ),
    "tiff 32-bit": tiff(lambda m: m * np.int32(70000) - 5),
    "tiff float": tiff(np.float32, compression="zlib", predictor=True),
    "tiff double": tiff(np.float64),
    **{
        f"tiff {name}": tiff(compression=name, rowsperstrip=17)
        for name in ("lzw", "packbits", "zstd", "lzma", "png")
    },
    "bigtiff tiled": tiff(bigtiff=True, tile=(64, 48)),
    "tiff rgb": tiff(rgb),
    "tiff rgba": tiff(lambda m: rgb(m, 255), tile=(32, 32), compression="lzw"),
    "tiff planar": tiff(
        lambda m: np.moveaxis(rgb(m), 2, 0), photometric="rgb", planarconfig=2, rowsperstrip=40
    ),
    "tiff grey and alpha": pillow("TIFF", lambda m: rgb(m, 255)[..., 2:].copy()),
    "tiff palette": pillow("TIFF", paletted),
    "tiff turned": tiff(lambda m: np.rot90(grey(m)), extratags=[(274, "H", 1, 6)]),
    "ome-tiff": tiff(ome=True),
    "imagej": tiff(imagej=True),
    "png": pillow("PNG"),
    "png 1-bit": pillow("PNG", np.asarray),
    "png 16-bit": pillow("PNG", lambda m: m * np.uint16(300) + np.uint16(300)),
    "png 16-bit rgb": lambda p, m: p.write_bytes(imagecodecs.png_encode(rgb(m).astype("u2"))),
    "png rgb": pillow("PNG", rgb),
    "png rgba": pillow("PNG", lambda m: rgb(m, 255)),
    "png in alpha": pillow("PNG", in_alpha),
    "png palette": pillow("PNG", paletted),
    "png transparent colour": pillow("PNG", transparency=0),
    "png turned": pillow("PNG", lambda m: np.rot90(grey(m)), exif=exif_turned()),
    "bmp": pillow("BMP"),
    "bmp 1-bit": pillow("BMP", np.asarray),
    "bmp rgb": pillow("BMP", rgb),
    "bmp palette": pillow("BMP", paletted),
    "gif": pillow("GIF", paletted),
    "webp": pillow("WEBP", lossless=True),
    "pgm": pillow("PPM"),
    "npy": numpy(np.save, np.asarray),
    "npy big-endian": numpy(np.save, lambda m: m.astype(">i4")),
    "npy fortran": numpy(np.save, np.asfortranarray),
    "npy rgb": numpy(np.save, rgb),
    "npy fortran rgb": numpy(np.save, lambda m: np.asfortranarray(rgb(m))),
    "npy spare axes": numpy(np.save, lambda m: m[None, :, :, None]),
    "npz": numpy(np.savez),
    "npz compressed": numpy(np.savez_compressed),
    "zarr 2": lambda p, m: zarr.create_array(p, data=m, chunks=(40, 70), zarr_format=2),
    "zarr 3": lambda p, m: zarr.create_array(p, data=m, chunks=(20, 35), shards=(40, 70)),
    "zarr x first": lambda p, m: zarr.create_array(p, data=m.T, dimension_names=["x", "y"]),
    "ome-zarr 2": ome_zarr(2),
    "ome-zarr 3": ome_zarr(3),
    "hdf5": hdf5,
    "matlab 7.3": lambda p, m: hdf5(p, m.T, MATLAB_class="uint8"),
    "matlab 5": lambda p, m: savemat(p, {"mask": m}, appendmat=False),
    "matlab 7 rgb": lambda p, m: savemat(p, {"m": rgb(m)}, appendmat=False, do_compression=True),
    "csv": text(delimiter=","),
    "csv from excel": text("utf-8-sig", "sep=;\r\nMy mask;;\r\n", delimiter=";", newline="\r\n"),
    "csv decimal comma": text(delimiter=";", fmt="%d,0"),
    "unicode text from excel": text("utf-16", delimiter="\t", newline="\r\n"),
    "matlab -ascii": text(fmt="%16.7e", delimiter=""),
    "pandas": lambda p, m: pd.DataFrame(m).to_csv(p),
    "pandas without index": lambda p, m: pd.DataFrame(grey(m)).to_csv(p, index=False),
    "r": lambda p, m: pd.DataFrame(grey(m)).add_prefix("V").to_csv(p, quoting=1),
}


@pytest.fixture(params=FORMS)
def saved(request, tmp_path, mask):
    path = tmp_path / "Gefüge 試料 [1].JPG"
    FORMS[request.param](path, mask)
    return path


def test_every_form_reads_as_the_same_mask(saved, mask):
    image = pickle.loads(pickle.dumps(read_image(saved)))
    whole = np.asarray(image)
    assert not image.colour
    assert len(np.unique(whole)) == 2
    np.testing.assert_array_equal(whole == whole.max(), mask)
    for window in np.s_[:1, :1], np.s_[33:101, 13:150], np.s_[149:, 200:], np.s_[60:70, :]:
        np.testing.assert_array_equal(image[window], whole[window], strict=True)
    assert describe_image(saved)["shape"] == [150, 203]


def test_every_form_gives_the_same_counts(saved, mask):
    edges = np.arange(0.5, 204)
    steps = np.diff(mask.astype(int), axis=1, prepend=0, append=0)
    (rows, starts), (_, stops) = np.nonzero(steps == 1), np.nonzero(steps == -1)
    whole = (starts > 0) & (stops < 203)
    expected = np.histogram2d(rows[whole], (stops - starts)[whole], [np.arange(151), edges])[0]
    np.testing.assert_array_equal(sd.measure(saved, bins=edges).counts, expected)
