import h5py
import numpy as np
import pytest

from srcld_dask.core.errors import SrcldError, SrcldWarning
from srcld_dask.core.units import PixelSize
from srcld_dask.io.readers.image_files import describe_image, read_image
from tests.io.readers.samples import LABELS, ang, ctf, dump, points, tesr, tesr_voxels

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
    assert read("# File created from ACOM RES results\n" + ang()).pixel_size.x == 0.00025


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
        ("1,2,3\n#DIV/0!,5,6\n", "line 2: '#DIV/0!'"),
        ("x,y,id\n0,0,\n1,0,\n", "no full column of labels"),
        ("$CM_FULL_SIZE 1280 960\n", "Give the image itself"),
    ],
    ids=range(13),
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
