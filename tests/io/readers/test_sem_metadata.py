import shutil
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from srcld_dask.core.errors import SrcldWarning
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.image_files import describe_image, read_image

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.core.errors.SrcldWarning")

FEI = (
    "[Scan]\r\nPixelWidth=5.8e-009\r\nPixelHeight=6e-009\r\n[Stage]\r\nStageX=0.001\r\n"
    "StageY=0.002\r\n[Image]\r\nResolutionX=400\r\nResolutionY=300\r\n"
    "[PrivateFei]\r\nDatabarHeight=40\r\n"
)
# The unnamed size, like "Pixel Size", is for an image 1024 px wide.
ZEISS = (
    "0\r\n0\r\n0\r\n2.265625e-009\r\nAP_WIDTH\r\nWidth = 2.320 µm\r\nAP_STAGE_AT_X\r\n"
    "Stage at X = 1.0 mm\r\nAP_STAGE_AT_Y\r\nStage at Y = 2.0 mm\r\n"
)
TESCAN = (
    "[MAIN]\nImageStripSize=40\nPixelSizeX=5.8e-9\nPixelSizeY=6e-9\nStageX=0.001\nStageY=0.002\n"
)
PHENOM = (
    '<FeiImage><databarHeight>40</databarHeight><pixelWidth unit="nm">5.8</pixelWidth></FeiImage>'
)
JEOL = (
    "$CM_FORMAT JEOL-SEM\n$CM_FULL_SIZE 400 300\n$$SM_MICRON_BAR 100\n"
    "$$SM_MICRON_MARKER 0.58µm\n$CM_STAGE_POS 1.0 2.0 10 0 0 0\n"
)
HITACHI = (
    "[SemImageFile]\r\nInstructName=SU8230\r\nDataSize=400x340\r\nPixelSize=5.8\r\n"
    "StagePositionX=1000000\r\nStagePositionY=2000000\r\n"
)
OLD_HITACHI = (
    "[SemImageFile]\r\nInstructName=S-4700\r\nDataSize=400x340\r\nMagnification=5000\r\n"
    "MicronMarker=10000\r\n"
)
FEI_XL = (
    "[DatabarData]\r\nflMagn = 0.0045\r\n[ImageDevice]\r\nSizeY = 90\r\nRatioXY = 1.333333\r\n"
    "[Vector]\r\nMagnification = 10000\r\n"
)


def check(path, y_um, stage):
    found = describe_image(path)
    assert found["shape"] == [300, 400]
    assert (found["pixel_size_y_um"], found["pixel_size_um"]) == (y_um, 0.0058)
    assert found.get("stage_um") == stage
    assert "data bar of 40 rows" in found["warnings"][-1]


LAYOUTS = [
    {},
    {"compression": "lzw"},
    {"compression": "packbits", "rowsperstrip": 7},
    {"compression": "zlib", "predictor": True, "tile": (64, 48), "byteorder": ">"},
]


@pytest.mark.parametrize("layout", LAYOUTS, ids=["raw", "lzw", "strips", "tiles"])
@pytest.mark.parametrize(
    ("tag", "text", "y_um", "stage"),
    [
        (34682, FEI, 0.006, [-2000, 1000]),
        (34680, FEI, 0.006, [-2000, 1000]),
        (34118, ZEISS, 0.0058, [2000, 1000]),
        (50431, "\xff\xd9\x02\0" + TESCAN, 0.006, [2000, 1000]),
        (34683, PHENOM, 0.0058, None),
        (40092, HITACHI.removeprefix("[SemImageFile]"), 0.0058, [2000, 1000]),
    ],
    ids=["fei", "older fei", "zeiss", "tescan", "phenom", "hitachi"],
)
def test_tags(tmp_path, micrograph, with_bar, tag, text, y_um, stage, layout):
    raw = text.encode("utf-16-le" if tag == 40092 else "latin-1")
    tags = [(tag, "B", len(raw), raw)]
    tifffile.imwrite(
        tmp_path / "a.tif", with_bar(micrograph), extratags=tags, resolution=(96, 96), **layout
    )
    check(tmp_path / "a.tif", y_um, stage)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    ("name", "text", "y_um"),
    [("a.b.txt", JEOL, 0.0058), ("a.b.TXT", HITACHI, 0.0058), ("a.b-png.hdr", TESCAN, 0.006)],
    ids=["jeol", "hitachi", "tescan"],
)
def test_sidecars(tmp_path, micrograph, with_bar, name, text, y_um, encoding):
    Image.fromarray(with_bar(micrograph)).save(tmp_path / "a.b.png")
    (tmp_path / name).write_bytes(text.encode(encoding))
    check(tmp_path / "a.b.png", y_um, [2000, 1000])


@pytest.mark.parametrize(
    ("window", "size", "word"),
    [(np.s_[::2, ::2], 0.0116, "resized"), (np.s_[:250, :200], 0.0058, "cropped")],
)
def test_a_file_of_another_size_than_was_scanned(tmp_path, micrograph, window, size, word):
    Image.fromarray(micrograph[window]).save(tmp_path / "a.png")
    (tmp_path / "a.txt").write_text(JEOL, "utf-8")
    with pytest.warns(SrcldWarning, match=word):
        assert read_image(tmp_path / "a.png").pixel_size.x == size


def test_metadata_within_a_jpeg(tmp_path, micrograph, with_bar):
    picture, exif = Image.fromarray(with_bar(micrograph)), Image.Exif()
    picture.save(tmp_path / "comment.jpg", quality=90, comment=PHENOM)
    check(tmp_path / "comment.jpg", 0.0058, None)
    picture.save(tmp_path / "after.jpg", quality=90)
    with (tmp_path / "after.jpg").open("ab") as handle:
        handle.write(PHENOM.encode())
    check(tmp_path / "after.jpg", 0.0058, None)
    exif[40092] = HITACHI.encode("utf-16-le")
    picture.save(tmp_path / "exif.jpg", quality=90, exif=exif)
    check(tmp_path / "exif.jpg", 0.0058, [2000, 1000])


@pytest.mark.parametrize(
    ("sidecar", "drawn", "side", "is_assumed"),
    [
        ("jeol", np.s_[250:350], 128e3 / 320 / 400, False),
        ("jeol", np.s_[250:357], 120e3 / 320 / 400, False),
        ("jeol", np.s_[250:340], 100 / 90, False),
        ("jeol", np.s_[:0], 128e3 / 320 / 400, True),
        ("hitachi", np.s_[:0], 127e3 / 5000 / 400, True),
        ("hitachi", np.linspace(230, 387, 11).round().astype(int), 127e3 / 5000 / 400, False),
        ("hitachi", np.s_[230:381:15], 10 / 150, False),
    ],
)
def test_a_magnification_is_checked_against_the_drawn_bar(
    tmp_path, micrograph, with_bar, sidecar, drawn, side, is_assumed
):
    pixels = with_bar(micrograph)
    pixels[300:, 290:] = 0
    pixels[329:335, drawn] = 255
    Image.fromarray(pixels).save(tmp_path / "a.png")
    jeol = "$CM_MAG 320\n$CM_FULL_SIZE 400 300\n$$SM_MICRON_MARKER 100um\n"
    (tmp_path / "a.txt").write_text(jeol if sidecar == "jeol" else OLD_HITACHI)
    found = describe_image(tmp_path / "a.png")
    assert found["pixel_size_um"] == pytest.approx(side)
    assert any("assumed" in warning for warning in found["warnings"]) == is_assumed


@pytest.mark.parametrize("name", ["image001_1280_all.tif", "Standard_BSE_1000x_800.bmp"])
def test_a_real_jeol_bar_gives_the_length_that_its_note_does(tmp_path, shared_data, name):
    original = shared_data / "sem-jeol" / name
    note = original.with_suffix(".txt").read_bytes().replace(b"SM_MICRON_BAR", b"SM_NOTHING")
    (tmp_path / "a.txt").write_bytes(note)
    found = describe_image(shutil.copy(original, tmp_path / "a.tif"))
    assert found["pixel_size_um"] == read_image(original).pixel_size.x
    assert "drawn scale bar" in found["pixel_size_source"]


def test_an_older_fei_has_oblong_pixels_that_agree_with_its_bar(shared_data):
    image = read_image(next((shared_data / "overlays").glob("*.TIF")))
    # The ticks of the 2 µm bar are 114 px apart, and the tags ask for a print of 24 by 18 cm.
    assert 2 / image.pixel_size.x == pytest.approx(114, abs=0.5)
    assert 712 * image.pixel_size.x / (484 * image.pixel_size.y) == pytest.approx(24 / 18, 1e-3)


def test_digitalmicrograph_and_olympus_sis(tmp_path, micrograph):
    gatan = [(65003, "s", 0, b"\xb5m"), (65004, "s", 0, "nm")]
    gatan += [(65009, "d", 1, 0.25), (65010, "d", 1, 500.0)]
    tifffile.imwrite(tmp_path / "dm.tif", micrograph, extratags=gatan)
    assert read_image(tmp_path / "dm.tif").pixel_size == PixelSize(y=0.5, x=0.25)
    path = tmp_path / "sis.tif"
    tifffile.imwrite(path, micrograph, extratags=[(33560, "B", 200, b"SIS0".ljust(200, b"\0"))])
    raw = bytearray(path.read_bytes())
    start = raw.index(b"SIS0")
    # One record, whose header gives a power of ten and the pixel's width and height in metres.
    struct.pack_into("<HhhI10xhdd", raw, start + 58, 1, 1, 1, start + 68, -9, 250, 500)
    path.write_bytes(raw)
    assert read_image(path).pixel_size == PixelSize(y=0.5, x=0.25)


def imagej(unit, resolution):
    """Spelt out as ImageJ does, as later versions of tifffile would escape a backslash."""
    description = f"ImageJ=1.54f\nunit={unit}\n"
    tags = {"resolution": resolution, "resolutionunit": "none"}
    return {"description": description, "metadata": None, **tags}


@pytest.mark.parametrize(
    ("options", "y_um", "x_um"),
    [
        (imagej("micron", (4, 2)), 0.5, 0.25),
        (imagej("\\u00B5m", (4, 4)), 0.25, 0.25),
        (imagej("nm", (0.2, 0.2)), 0.005, 0.005),
        (imagej("pixel", (1, 1)), None, None),
        (imagej("inch", (72, 72)), None, None),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}}, 0.5, 0.25),
        ({"ome": True, "metadata": {"PhysicalSizeX": 5, "PhysicalSizeXUnit": "nm"}}, 0.005, 0.005),
        ({"ome": True}, None, None),
        ({"resolution": (40000, 20000), "resolutionunit": "centimeter"}, 0.5, 0.25),
        ({"resolution": (118.11, 118.11), "resolutionunit": "centimeter"}, None, None),
        *[({"resolution": (dpi, dpi)}, None, None) for dpi in (72, 96, 300, 1200, 4800)],
    ],
)
def test_scales(tmp_path, micrograph, options, y_um, x_um):
    tifffile.imwrite(tmp_path / "a.tif", micrograph, **options)
    found = describe_image(tmp_path / "a.tif")
    assert (found["pixel_size_y_um"], found["pixel_size_x_um"]) == (y_um, x_um)


@pytest.mark.parametrize(
    ("options", "x_um", "doubt"),
    [
        (imagej("cm", (37.795, 37.795)), None, "96 dpi"),
        (imagej("mm", (2.8346, 2.8346)), None, "72 dpi"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 264.5833}}, None, "96 dpi"),
        (imagej("cm", (100, 100)), 100, "may be a size for printing"),
        (imagej("1/nm", (4, 4)), None, "'1/nm', which is not a known length"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 1, "PhysicalSizeXUnit": "pt"}}, None, "'pt'"),
    ],
)
def test_a_doubtful_scale_is_announced_and_yields_to_an_instrument(
    tmp_path, micrograph, options, x_um, doubt
):
    tifffile.imwrite(tmp_path / "a.tif", micrograph, **options)
    found = describe_image(tmp_path / "a.tif")
    assert found["pixel_size_um"] == x_um
    assert doubt in found["warnings"][0]
    assert not describe_image(tmp_path / "a.tif", pixel_size="1um")["warnings"]
    (tmp_path / "a.txt").write_text(HITACHI)
    assert read_image(tmp_path / "a.tif").pixel_size.x == 0.0058


def test_imagej_outranks_an_instrument_aloud(tmp_path, micrograph):
    tifffile.imwrite(
        tmp_path / "a.tif", micrograph, extratags=[(34682, "s", 0, FEI)], **imagej("um", (4, 4))
    )
    with pytest.warns(SrcldWarning, match="FEI tag says 0.0058"):
        assert read_image(tmp_path / "a.tif").pixel_size.x == 0.25


def test_a_given_size_wins_and_a_conflict_is_reported(tmp_path, micrograph):
    tifffile.imwrite(tmp_path / "a.tif", micrograph, **imagej("um", (4, 4)))
    with pytest.warns(SrcldWarning, match="says 0.25 µm"):
        assert read_image(tmp_path / "a.tif", pixel_size="5nm").pixel_size.x == 0.005


@pytest.mark.parametrize(
    ("name", "microns", "shape"),
    [
        ("sem-fei-zeiss/FEI-Helios-Ebeam-8bits.tif", 3.3724, (442, 512)),
        ("sem-fei-zeiss/FEI-Helios-Ebeam-16bits.tif", 3.3724, (442, 512)),
        ("sem-fei-zeiss/test_tiff_Zeiss_SEM_1k.tif", 2.614514, (691, 1024)),
        ("sem-fei-zeiss/test_tiff_Zeiss_SEM_512pix.tif", 0.011649976, (350, 512)),
        ("sem-fei-zeiss/ZEISS_SEM_multipage.tif", pytest.approx(0.01233, abs=5e-6), (1536, 2048)),
        (
            "sem-fei-zeiss/test_loading_image_saved_with_imageJ.tif",
            pytest.approx(0.16867, abs=5e-6),
            (68, 68),
        ),
        ("sem-fei-zeiss/test_loading_image_saved_with_imageJ_no_scale.tif", None, (68, 68)),
        ("sem-tescan-zeiss/Tescan_1.TIF", 0.004537772, (1152, 1536)),
        ("sem-tescan-zeiss/Zeiss_1.tif", 0.005859541, (699, 1024)),
        ("sem-jeol/image001_1280_all.tif", pytest.approx(0.99, abs=0.005), (960, 1280)),
        ("sem-jeol/image001_1280_Micron_Mag_jpg.jpg", pytest.approx(0.99, abs=0.005), (960, 1280)),
        ("sem-jeol/Standard_BSE_1000x_800.bmp", 0.15, (600, 800)),
        ("ti64-nist/sem_alpha_beta_ti_6al_4v.tif", 0.11165, (768, 1024)),
        ("tiles-mist/ImageName_t01_p01.tif", None, (183, 245)),
    ],
)
def test_real_instrument_files(shared_data, name, microns, shape):
    found = describe_image(shared_data / name)
    assert found["pixel_size_um"] == microns
    assert (tuple(found["shape"]), found["colour"]) == (shape, False)


@pytest.mark.parametrize(
    "name",
    [
        "sem-fei-zeiss/FEI-Helios-Ebeam-16bits.tif",
        "sem-fei-zeiss/test_tiff_Zeiss_SEM_512pix.tif",
        "sem-tescan-zeiss/Tescan_1.TIF",
        "sem-jeol/image001_1280_all.tif",
    ],
)
def test_real_files_read_alike_in_every_layout(tmp_path, shared_data, name):
    original, path = shared_data / name, tmp_path / "a.tif"
    expected = read_image(original)
    raw = original.read_bytes()
    with tifffile.TiffFile(original) as file:
        page = file.pages.first
        tags = [page.tags[code] for code in (34118, 34682, 50431) if code in page.tags]
        tags = [(t.code, "B", t.count, raw[t.valueoffset :][: t.count]) for t in tags]
        pixels, kept = page.asarray(), {"colormap": page.colormap, "extratags": tags}
    if original.with_suffix(".txt").exists():
        shutil.copy(original.with_suffix(".txt"), tmp_path / "a.txt")
    for layout in LAYOUTS[1:]:
        tifffile.imwrite(path, pixels, **kept, **layout)
        image = read_image(path)
        assert image.pixel_size == expected.pixel_size
        np.testing.assert_array_equal(image, expected)
