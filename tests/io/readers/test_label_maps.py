import warnings

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from srcld_dask.core.errors import SrcldError, SrcldWarning
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.image_files import describe_image, read_image
from tests.io.readers.samples import (
    LABELS,
    ang,
    ctf,
    dump,
    hdf5,
    nrrd,
    points,
    tesr,
    tesr_voxels,
    written,
)

pytestmark = pytest.mark.filterwarnings("ignore::srcld_dask.core.errors.SrcldWarning")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "map"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_image(path, **options)

    return write_and_read


def check(image, labels, nodata=0):
    np.testing.assert_array_equal(image, labels)
    assert (image.pixel_size, image.nodata) == (PixelSize(y=0.5, x=0.25), nodata)


@pytest.mark.parametrize("text", [ctf(), ang()], ids=["ctf", "ang"])
def test_ebsd_phase_maps(read, text):
    check(read(text), LABELS[0])
    check(read(text.replace(".", ",").replace("\n", "\r\n").encode("utf-16")), LABELS[0])


def test_ebsd_with_one_phase_written_as_zero(read):
    check(read(ang(0 * LABELS[0])), LABELS[0] > 0)


def test_another_ebsd_column(read):
    assert read(ctf(), key="bc")[1:2].tolist() == [[90, 0, 92, 93]]


def test_astar_steps_are_in_nanometres(read):
    for line in "# File created from ACOM RES results\n", "#\xa0File created\xa0from ACOM\n":
        assert read(line + ang()).pixel_size.x == 0.00025


@pytest.mark.parametrize("line", ["OPERATOR: NACOMA-LAB", "SAMPLEID: ACOM 7"])
def test_a_name_does_not_make_a_scan_astars(read, line):
    assert read(f"# {line}\n" + ang()).pixel_size.x == 0.25


def test_a_single_phase_asks_for_grains(read):
    for text in ctf(LABELS[0].clip(0, 1)), ang(0 * LABELS[0]):
        with pytest.warns(SrcldWarning, match="single phase.*Reconstruct the grains"):
            read(text)
    with warnings.catch_warnings(action="error"):
        read(ctf())
        read(ctf(LABELS[0].clip(0, 1)), key="BC")


def in_groups(prefix, header, data):
    return {f"{prefix}/Header/{name}": [value] for name, value in header.items()} | {
        f"{prefix}/Data/{name}": np.ravel(values) for name, values in data.items()
    }


STEPS = {"X Step": np.float32(0.25), "Y Step": np.float32(0.5)}
CONFIDENCE = np.where(LABELS[0], 0.5, -1)
H5EBSD = {
    "oxford": in_groups("1/EBSD", {"X Cells": 4, "Y Cells": 3, **STEPS}, {"Phase": LABELS[0]})
    | {"1/EBSD/Data/Euler": np.ones((12, 3)), "1/Data Processing/Data/Phase": np.ones(12)},
    "edax": in_groups(
        "Scan 1/EBSD",
        {"nColumns": 4, "nRows": 3, "Step X": 0.25, "Step Y": 0.5, "Grid Type": b"SqrGrid"},
        {"Phase": LABELS[0].clip(1), "CI": CONFIDENCE},
    ),
    "bruker": in_groups(
        "Scan 0/EBSD",
        {"NCOLS": 9, "NROWS": 9, "XSTEP": 0.25, "YSTEP": 0.5},
        {"Phase": LABELS[0, ::-1]},
    )
    | {"Scan 0/SEM/IY": np.repeat([7, 6, 5], 4), "Scan 0/SEM/IX": np.tile([2, 3, 4, 5], 3)},
}


@pytest.mark.parametrize("maker", H5EBSD)
def test_h5ebsd_phase_maps(read, maker):
    check(read(hdf5(H5EBSD[maker])), LABELS[0])


def test_other_maps_of_an_h5oina(read):
    header = {"X Cells": 2, "Y Cells": 3, "X Step": np.float32(0.1), "Y Step": np.float32(0.1)}
    datasets = H5EBSD["oxford"] | in_groups("1/Electron Image", header, {"SE/Image 1": range(6)})
    image = read(hdf5(datasets), key="Image 1")
    assert (image[:].tolist(), image.nodata) == ([[0, 1], [2, 3], [4, 5]], None)
    assert image.pixel_size.x == 0.1
    check(read(hdf5(datasets), key="Data Processing/Data/Phase"), np.ones((3, 4)))
    with pytest.raises(SrcldError, match="hexagonal"):
        read(hdf5(H5EBSD["edax"] | {"Scan 1/EBSD/Header/Grid Type": [b"HexGrid"]}))


def dream3d_h5ebsd():
    header = {"XCells": 4, "YCells": 3, **STEPS}
    datasets = in_groups("9", header, {"Phase": LABELS[0]}) | {"Z Resolution": [2.0]}
    return hdf5(datasets | in_groups("10", header, {"Phase": LABELS[1]}))


@pytest.mark.parametrize(
    ("content", "spacing"),
    [
        (tesr(), 1),
        (tesr("binary8"), 1),
        (dump([LABELS]), 1),
        (dream3d_h5ebsd(), 2),
        *[(nrrd(encoding), 2) for encoding in ("raw", "gzip", "ascii")],
        (nrrd(more='space directions: (0,250,0) (-500,0,0) (0,0,3)\nspace units: "nm"\n'), 0.003),
    ],
    ids=range(8),
)
def test_a_volume_gives_its_slices_and_their_spacing(read, content, spacing):
    for page in 0, 1:
        image = read(content, page=page)
        check(image, LABELS[page], image.nodata)
        assert (image.metadata["pages"], image.metadata["slice_spacing_um"]) == (2, spacing)


def test_a_given_pixel_size_sets_the_unit_of_unitless_slices(read):
    assert read(tesr(), page=0, pixel_size="25x50nm").metadata["slice_spacing_um"] == 0.1


def test_nrrd_with_colours_or_a_data_file(read, tmp_path):
    colours = np.moveaxis(LABELS[[0, 1, 1]], 0, -1).astype(np.uint8)
    (tmp_path / "a.raw").write_bytes(b"a line\n12" + colours.tobytes())
    image = read(
        "NRRD0005\ntype: uchar\nsizes: 3 4 3\nkinds: RGB-color domain domain\nencoding: raw\n"
        "line skip: 1\nbyte skip: 2\ndata file: a.raw\n"
    )
    np.testing.assert_array_equal(image, colours @ [65536, 256, 1])


def test_a_real_nrrd(shared_data):
    path = shared_data / "nrrd/BallBinary30x30x30.nrrd"
    ball = np.array([read_image(path, page=page) for page in range(30)]) > 0
    assert ball.mean() == pytest.approx(np.pi / 6, abs=0.03)
    assert ball[15, 15, 15]
    assert read_image(path, page=0).pixel_size is None


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_variables(read, compressed):
    variables = {"ids": np.moveaxis(LABELS, 0, -1) * 1.0, "step": 0.3, "name": "a"}
    content = written(savemat, variables, do_compression=compressed)
    np.testing.assert_array_equal(read(content, page=1), LABELS[1])
    with pytest.raises(SrcldError, match="truncated"):
        read(content[:200], page=1)[:]
    with pytest.raises(SrcldError, match=r"no matrix, but ebsd \(1 struct\)"):
        read(written(savemat, {"ebsd": {"ids": LABELS[0]}}))


def test_the_points_outrank_a_wrong_header(read):
    with pytest.warns(SrcldWarning, match="points form 3×4 at 0.25"):
        check(read(ang().replace("XSTEP: 0.25", "XSTEP: 0.1").replace("S: 3", "S: 30")), LABELS[0])


@pytest.mark.parametrize("text", [ctf(offset=0.125), ang(grid="HexGrid")], ids=["ctf", "ang"])
def test_a_hexagonal_grid_is_refused_with_a_remedy(read, text):
    with pytest.raises(SrcldError, match=r"hexagonal.*gridify"):
        read(text)


@pytest.mark.parametrize("encoding", ["ascii", "binary8", "binary16", "binary32_big"])
def test_neper(read, tmp_path, encoding):
    with pytest.warns(SrcldWarning, match="no unit"):
        check(read(tesr(encoding), page=1), LABELS[1])
    check(read(tesr(encoding, ids="10 20 30"), page=0), 10 * LABELS[0])
    (tmp_path / "voxels.raw").write_bytes(tesr_voxels(encoding))
    check(read(tesr(encoding, data_file="voxels.raw"), page=1), LABELS[1])


def test_spparks(read):
    check(read(dump(), page=2), LABELS[0] + 5, None)
    check(read(dump(), page=1, key="site"), LABELS[1], None)
    check(read(dump(), page=1, key="i2"), np.full((3, 4), 7), None)
    with pytest.raises(SrcldError, match="2 time steps, each of 2 z slices"):
        read(dump())


@pytest.mark.parametrize(("version", "units", "scale"), [(7, None, 1), (8, 10, 1), (8, 5, 1000)])
def test_dream3d(tmp_path, version, units, scale):
    spacing = np.float32([0.25, 0.5, 1]) * scale
    with h5py.File(tmp_path / "a", "w") as root:
        geometry = root.create_group("DataContainers/A" if version == 7 else "DataStructure/A")
        geometry["Cells/FeatureIds"] = LABELS[..., None]
        geometry["Cells/Phases"] = LABELS[..., None] % 2
        if version == 7:
            geometry["_SIMPL_GEOMETRY/SPACING"] = spacing
        else:
            geometry.attrs.update({"_SPACING": spacing, "Units": [units]})
    check(read_image(tmp_path / "a", page=1), LABELS[1])
    assert read_image(tmp_path / "a", page=1).metadata["slice_spacing_um"] == 1
    check(read_image(tmp_path / "a", page=0, key="Phases"), LABELS[0] % 2)


def test_a_table_of_points_with_one_missing(read):
    rows = points(LABELS[0], lambda y, x, n: f"{x / 4},{y / 2},{n}" if n else "")
    check(read("x,y,grainId\nµm,µm,-\n" + rows), np.where(LABELS[0], LABELS[0], -1), -1)


def test_empty_cells_of_a_grid_are_nodata(read):
    np.testing.assert_array_equal(read("1,,2\n3,NaN,\n"), [[1, np.nan, 2], [3, np.nan, np.nan]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ctf(LABELS[0, :2]), "ends after 8"),
        (ang()[:-40], "truncated"),
        (dump()[:-30], "truncated"),
        (tesr()[:-14], "21 voxels"),
        (tesr("binary16")[:-14], "truncated"),
        (ctf() + "1\t0\t0\t6\t0\t9\n", "several points at one place"),
        ("1,2,3\n4,5,6\n7,8", "line 3: 2 values"),
        ("1,x,3\n4,5,6\n", "line 1: 'x' is not a number"),
        ("1;1,234\n4;5\n", "decimals or thousands"),
        ("1;1.234\n4;5\n", "decimals or thousands"),
        ("1.200;2.400\n4;1.200,5\n", "points for thousands"),
        ("1,2,3\n#DIV/0!,5,6\n", "line 2: '#DIV/0!'"),
        ("x,y,id\n0,0,\n1,0,\n", "no full column of labels"),
        ("$CM_FULL_SIZE 1280 960\n", "Give the image itself"),
    ],
    ids=range(14),
)
def test_damaged_maps(read, content, cause):
    with pytest.raises(SrcldError, match=cause):
        read(content, page=0)


@pytest.mark.parametrize(
    ("name", "shape", "step", "more"),
    [
        ("grains-defdap/ebsd_grains_5deg_0.npz", [243, 359], None, {"key": "grains"}),
        ("grains-dream3d/measured_v7.dream3d", [101, 201], 0.35, {}),
        ("grains-dream3d/measured_v8.dream3d", [101, 201], 0.35, {}),
        ("grains-neper/2d_ascii.tesr", [20, 20], 0.05, {}),
        ("grains-neper/n2d.tesr", [3, 4], 0.001, {}),
        ("grains-neper/3d_binary8.tesr", [20, 20], 0.05, {"pages": 20}),
        ("grains-neper/3d_binary16.tesr", [20, 20], 0.049975328018, {"pages": 20}),
        ("grains-spparks/dump.ising", [50, 50], None, {"pages": 11}),
        ("ebsd-mtex/twins.ctf", [137, 167], 0.3, {"unindexed": 46}),
        ("ebsd-mtex/DC06_2uniax.ang", [101, 51], 1, {}),
        ("ebsd-mtex/S00.ANG", [40, 35], 0.4, {}),
    ],
)
def test_real_maps(shared_data, name, shape, step, more):
    found = describe_image(shared_data / name)
    assert found.items() >= {"shape": shape, "pixel_size_um": step, **more}.items()


def test_real_grain_ids(shared_data):
    v7, v8 = (read_image(shared_data / f"grains-dream3d/measured_v{n}.dream3d") for n in (7, 8))
    np.testing.assert_array_equal(v7, v8)
    assert (np.min(v7), np.max(v7)) == (12, 45725)
    for name, grains in (("0", 141), ("10", 109)):
        ids = np.unique(read_image(shared_data / f"grains-defdap/ebsd_grains_5deg_{name}.npz"))
        assert np.count_nonzero(ids > 0) == grains
    with pytest.raises(SrcldError, match="hexagonal"):
        read_image(shared_data / "ebsd-mtex/testdata_hex.ctf")
