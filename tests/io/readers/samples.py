"""Small files of each label-map format, holding a known map."""

import gzip
import io

import h5py
import numpy as np
import tifffile

# Two slices of 3 rows and 4 columns. 0 is unindexed or void.
LABELS = np.array(
    [[[1, 1, 2, 2], [1, 0, 2, 3], [3, 3, 3, 1]], [[2, 2, 2, 1], [3, 3, 1, 1], [1, 2, 2, 3]]]
)


def points(labels, line):
    return "".join(line(y, x, label) + "\n" for (y, x), label in np.ndenumerate(labels))


def ctf(labels=LABELS[0], offset=0):
    return (
        "Channel Text File\nXCells\t4\nYCells\t3\nXStep\t0.25\nYStep\t0.5\nPhases\t1\n"
        "3.2;3.2;5.2\t90;90;120\tMagnesium\t9\nPhase\tX\tY\tBands\tError\tBC\n"
    ) + points(labels, lambda y, x, n: f"{n}\t{x / 4 + y % 2 * offset}\t{y / 2}\t6\t0\t{x + 90}")


def ang(labels=LABELS[0], grid="SqrGrid", unindexed=LABELS[0] == 0):
    return (
        f"# Phase 1\n# MaterialName Iron\n# GRID: {grid}\n# XSTEP: 0.25\n# YSTEP: 0.5\n"
        "# NCOLS_ODD: 4\n# NROWS: 3\n"
    ) + points(
        labels,
        lambda y, x, n: f" 1.1 0.2 3.0 {x / 4} {y / 2} 99 {-1 if unindexed[y, x] else 0.5} {n} 1",
    )


def tesr(encoding="ascii", ids="1 2 3", data_file=None):
    header = (
        "***tesr\n **format\n   2.1\n **general\n   3\n   4 3 2\n   0.25 0.5 1\n"
        f" **cell\n   3\n  *id\n   {ids}\n **data\n   {encoding}\n"
    )
    body = f"  *file {data_file}".encode() if data_file else tesr_voxels(encoding)
    return header.encode() + body + b"\n***end\n"


def tesr_voxels(encoding):
    if encoding == "ascii":
        return " ".join(map(str, LABELS.ravel())).encode()
    dtype = {"binary8": "u1", "binary16": "<u2", "binary32_big": ">u4"}[encoding]
    return LABELS.astype(dtype).tobytes()


def dump(steps=(LABELS, LABELS + 5)):
    text = ""
    for step, volume in enumerate(steps):
        sites = [f"{x} {n} {x / 4} {y / 2} {z} 7\n" for (z, y, x), n in np.ndenumerate(volume)]
        text += (
            f"ITEM: TIMESTEP\n{step} 0.0\nITEM: NUMBER OF ATOMS\n{len(sites)}\nITEM: BOX BOUNDS\n"
            "0 1\n0 1.5\n0 2\nITEM: ATOMS id type x y z i2\n"
        ) + "".join(np.random.default_rng(step).permutation(sites))
    return text


def nrrd(encoding="raw", more='spacings: 0.25 0.5 2\nunits: "um" "um" "um"\n'):
    raw = LABELS.astype(">i2").tobytes()
    body = {"raw": raw, "gzip": gzip.compress(raw, mtime=0), "ascii": tesr_voxels("ascii")}
    header = f"NRRD0004\n# a: b\ntype: short\ndimension: 3\nsizes: 4 3 2\nendian: big\n{more}"
    return f"{header}encoding: {encoding}\nkey:=value\n\n".encode() + body[encoding]


def written(save, *arguments, **options):
    """The bytes that `save` writes to a file."""
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


def tiff(pixels, **options):
    return written(tifffile.imwrite, pixels, **options)


def hdf5(datasets):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as root:
        root.update(datasets)
    return buffer.getvalue()
