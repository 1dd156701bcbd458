"""Each page of a TIFF has its own pixels, scale and place."""

import os
import tracemalloc

import numpy as np
import pytest
import tifffile

from srcld_dask.core.errors import SrcldWarning
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.image_files import describe_image, read_image
from tests.io.readers.test_sem_metadata import FEI

PAGES = np.arange(6 * 20 * 30, dtype=np.uint16).reshape(6, 20, 30)


def placed(y, x, unit="µm"):
    units = {"PositionYUnit": [unit] * len(y), "PositionXUnit": [unit] * len(y)} if unit else {}
    return {"PositionY": y, "PositionX": x, **units}


def test_each_ome_series_has_its_own_scale_and_stage(tmp_path):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path, ome=True) as writer:
        first = {"PhysicalSizeX": 1, "PhysicalSizeZ": 3, "Plane": placed([1, 2], [3, 4], "mm")}
        writer.write(PAGES[:2], metadata={"axes": "ZYX", **first})
        writer.write(PAGES[2], metadata={"PhysicalSizeX": 0.05, "Plane": placed([7], [8], None)})
        writer.write(PAGES[3, :5, :5], metadata={"Name": "thumbnail"})
        writer.write(PAGES[4, :5], metadata={"Name": "a > b"})
    images = [read_image(path, page=page) for page in range(4)]
    for image, pixels in zip(images, [*PAGES[:3], PAGES[4, :5]], strict=True):
        np.testing.assert_array_equal(image, pixels)
    assert [image.pixel_size and image.pixel_size.x for image in images] == [1, 1, 0.05, None]
    expected = {
        "pages": [4] * 4,
        "series": [0, 0, 1, 3],
        "stage_um": [[1000, 3000], [2000, 4000], [7, 8], None],
        "stage_unit_assumed": [None, None, True, None],
        "slice_spacing_um": [3, 3, None, None],
    }
    assert {key: [image.metadata.get(key) for image in images] for key in expected} == expected


def test_a_file_of_a_set_takes_its_own_part_of_the_shared_xml(tmp_path):
    images = "".join(
        f'<Image><StageLabel X="{n}" XUnit="mm" Y="0" YUnit="mm"/><Pixels PhysicalSizeX="{n}">'
        f'<TiffData IFD="0"><UUID FileName="{n}.tif">urn:uuid:{n}</UUID></TiffData>'
        "</Pixels></Image>"
        for n in (1, 2, 3)
    )
    (tmp_path / "set.companion.ome").write_text(f"<OME>{images}</OME>")
    for n, body in (2, images), (3, '<BinaryOnly MetadataFile="set.companion.ome"/>'):
        xml = f'<OME UUID="urn:uuid:{n}">{body}</OME>'
        tifffile.imwrite(tmp_path / f"{n}.tif", PAGES[0], description=xml, metadata=None)
        found = describe_image(tmp_path / f"{n}.tif")
        assert (found["pixel_size_um"], found["stage_um"]) == (n, [0, 1000 * n])


def test_each_page_has_its_own_instrument_tag_or_resolution(tmp_path, micrograph):
    with tifffile.TiffWriter(tmp_path / "fei.tif") as writer:
        for tag in FEI, FEI.replace("X=0.001", "X=0.003").replace("5.8e", "7e"):
            writer.write(micrograph, extratags=[(34682, "s", 0, tag)])
    second = read_image(tmp_path / "fei.tif", page=1)
    assert (second.pixel_size.x, second.metadata["stage_um"]) == (0.007, [-2000, 3000])
    with tifffile.TiffWriter(tmp_path / "cm.tif") as writer:
        for n in 1, 2:
            place = [(286, "2I", 1, (n, 10)), (287, "2I", 1, (0, 1))]
            writer.write(PAGES[n], resolution=(n * 1e4,) * 2, resolutionunit=3, extratags=place)
    second = read_image(tmp_path / "cm.tif", page=1)
    assert (second.pixel_size.x, second.metadata["stage_um"]) == (0.5, [0, 2000])


def test_an_imagej_hyperstack_says_what_its_pages_are(tmp_path):
    metadata = {"axes": "ZCYX", "unit": "nm", "spacing": 40}
    stack = PAGES.reshape(3, 2, 20, 30)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)
    image = read_image(tmp_path / "a.tif", page=5)
    assert image.pixel_size == PixelSize(0.0005, 0.0005)
    assert image.metadata["slice_spacing_um"] == 0.04
    assert list(image.metadata["page_axes"].items()) == [("z", 3), ("c", 2)]


def test_reading_every_page_parses_each_only_a_few_times(tmp_path, monkeypatch):
    count, path = 100, tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path, ome=True) as writer:
        for page in range(count):
            writer.write(PAGES[0] + page, compression="zlib")
    os.utime(path, (1, 1))
    parsed, parse = [], tifffile.TiffPage.__init__
    monkeypatch.setattr(
        tifffile.TiffPage, "__init__", lambda *a, **k: parsed.append(parse(*a, **k))
    )
    assert [read_image(path, page=n)[:1, :1].item() for n in range(count)] == list(range(count))
    assert count <= len(parsed) < 8 * count


def test_a_pyramid_opens_as_its_full_level_without_being_read(tmp_path):
    pixels = np.random.default_rng(0).integers(1, 256, size=(3000, 4000), dtype=np.uint8)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif", ome=True) as writer:
        writer.write(pixels, tile=(256, 256), subifds=2, metadata={"PhysicalSizeX": 0.25})
        for step in 2, 4:
            writer.write(pixels[::step, ::step], tile=(256, 256), subfiletype=1)
        writer.write(pixels[::16, ::16], metadata={"Name": "thumbnail"})
    read_image(tmp_path / "a.ome.tif")  # Imports take memory too.
    tracemalloc.start()
    image = read_image(tmp_path / "a.ome.tif")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < pixels.nbytes / 4
    assert (image.shape, image.chunks, image.pixel_size.x) == (pixels.shape, (256, 256), 0.25)
    np.testing.assert_array_equal(image[2900:, 200:300], pixels[2900:, 200:300])


def test_a_small_second_image_does_not_make_a_stack(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif", ome=True) as writer:
        writer.write(PAGES[0, :5, :5])
        writer.write(PAGES[1])
    with pytest.warns(SrcldWarning, match="2 pages, and page 1 is read"):
        np.testing.assert_array_equal(read_image(tmp_path / "a.ome.tif"), PAGES[1])
