"""Formats that are recognised and not read, and how to convert each."""

import re

_FIJI = "Open it in Fiji with Bio-Formats, and save it as TIFF or OME-TIFF"
_HYPERSPY = "Open it in Fiji or HyperSpy, and save it as TIFF"
_PICTURE = "Export the image as TIFF or PNG"
_PATTERNS = "Index the patterns, and export the map as .ang or .ctf"

# What the file is, with the remedy: its first bytes, and its extensions if they tell nothing.
_FORMATS: dict[str, tuple[bytes | None, str]] = {
    f"a Gatan DigitalMicrograph file. {_HYPERSPY}": (
        rb"\0\0\0(\x03.{4}|\x04.{8})\0\0\0[\0\x01]",
        ".dm3 .dm4",
    ),
    f"a Thermo Fisher TIA file. {_HYPERSPY}": (rb"II\x97\x01", ".ser .emi"),
    f"an MRC file. {_HYPERSPY}": (rb".{208}MAP ", ".mrc .rec"),
    f"a Bruker Esprit file. {_HYPERSPY}": (rb"AAMVHFSS", ".bcf"),
    f"a Zeiss CZI file. {_FIJI}": (rb"ZISRAWFILE", ".czi"),
    f"a Zeiss ZVI file. {_FIJI}": (None, ".zvi"),
    f"a Nikon ND2 file. {_FIJI}": (rb"\xda\xce\xbe\x0a", ".nd2"),
    f"a Leica LIF file. {_FIJI}": (rb"\x70\0\0\0.{4}\x2a", ".lif"),
    f"an Olympus file. {_FIJI}": (rb"OLYMPUSRAWFORMAT", ".oib .oir"),
    f"a DICOM file. {_FIJI}": (rb".{128}DICM", ".dcm"),
    f"a NIfTI volume. {_FIJI}": (rb".{344}n[+i]1\0", ".nii"),
    f"an Amira volume. {_FIJI}": (rb"# (AmiraMesh|Avizo)", ".am"),
    "a MetaImage volume. Open it in Fiji or 3D Slicer, and save it as NRRD": (
        rb"(ObjectType|NDims) *=",
        ".mha",
    ),
    "a MATLAB file, but not of version 5 or later. Save it with save -v7": (None, ".mat"),
    "a Zeiss Xradia volume. Export its slices as TIFF": (None, ".txm .txrm"),
    "raw samples with no header. Import it in Fiji, and save it as TIFF": (None, ".raw .vol"),
    "a VTK file. Read it with PyVista, and save its array of labels with np.save": (
        rb"(.{0,200}<VTKFile|# vtk DataFile)",
        ".vti .vtk .vtr .vtu",
    ),
    "an Oxford Channel 5 EBSD map. Export it as .ctf from Channel 5, AZtecCrystal or MTEX": (
        rb"\[General\]\s.*\[(Job|Fields|Phases)\]",
        ".crc .cpr",
    ),
    "an Oxford AZtec project. Export the map as .ctf or .h5oina": (None, ".oip .oipx"),
    "an EDAX OIM scan. Export it as .ang from OIM Analysis or MTEX": (None, ".osc"),
    f"a file of EBSD patterns. {_PATTERNS}": (None, ".ebsp .up1 .up2"),
    f"a Photoshop document. {_PICTURE}": (rb"8BPS", ""),
    f"a JPEG 2000 picture. {_PICTURE}": (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", ""),
    f"a HEIF or AVIF picture, or a video. {_PICTURE}": (rb".{4}ftyp|RIFF.{4}AVI ", ""),
    f"an SVG drawing. {_PICTURE}": (rb".{0,400}<svg[\s>]", ""),
    f"a PDF document. {_PICTURE}": (rb"%PDF", ""),
    "a compressed archive. Unpack it first": (rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|7z\xbc\xaf", ""),
    "a Python pickle, which could run code and is never loaded. Use np.save": (
        rb"\x80[\x02-\x05]",
        "",
    ),
    "an Office document. Save the sheet as CSV": (rb"\xd0\xcf\x11\xe0", ""),
    "a Git LFS pointer, not the file itself. Run git lfs pull": (rb"version https://git-lfs", ""),
    "a Neper tessellation, not a raster. Write one with -format tesr": (rb"\s*\*\*\*tess", ""),
}


def foreign_format(head: bytes, suffix: str) -> str | None:
    """What a file that starts with `head` is, and how to convert it; None if it is not known."""
    if re.search(rb"[\0-\x08]", head):
        for description, (_, suffixes) in _FORMATS.items():
            if suffix.lower() in suffixes.split():
                return description
    for description, (signature, _) in _FORMATS.items():
        if signature and re.match(signature, head, re.DOTALL):
            return description
    return None
