import numpy as np
import pytest
import tifffile
from PIL import Image

from srcld_dask.core.errors import SrcldWarning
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


def check(path, y_um, stage):
    found = describe_image(path)
    assert found["shape"] == [300, 400]
    assert (found["pixel_size_y_um"], found["pixel_size_um"]) == (y_um, 0.0058)
    assert found.get("stage_um") == stage
    assert "data bar of 40 rows" in found["warnings"][-1]


@pytest.mark.parametrize(
    ("tag", "text", "y_um", "stage"),
    [
        (34682, FEI, 0.006, [-2000, 1000]),
        (34680, FEI, 0.006, [-2000, 1000]),
        (34118, ZEISS, 0.0058, [2000, 1000]),
        (50431, "\xff\xd9\x02\0" + TESCAN, 0.006, [2000, 1000]),
        (34683, PHENOM, 0.0058, None),
    ],
    ids=["fei", "older fei", "zeiss", "tescan", "phenom"],
)
def test_tags(tmp_path, micrograph, with_bar, tag, text, y_um, stage):
    raw = text.encode("latin-1")
    tags = [(tag, "B", len(raw), raw)]
    tifffile.imwrite(tmp_path / "a.tif", with_bar(micrograph), extratags=tags, resolution=(96, 96))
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
