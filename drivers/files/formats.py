"""The table of file formats, by their names' endings; and the words that refuse the others."""

import os
import re
from contextlib import suppress
from enum import Enum, auto
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import NamedTuple

import av

from shutterwise.core import InputError


class Reader(Enum):
    """Who reads a file: `stacks/opening.py` has a function for each but videos and bags."""

    TIFF = auto()
    SER = auto()
    NPY = auto()
    IMAGE = auto()
    VIDEO = auto()
    HEADERLESS = auto()
    BAG = auto()


class Format(NamedTuple):
    """A kind of file. One that is written too has words for the viewer's dialog; its first suffix is then offered."""

    name: str
    suffixes: str
    reader: Reader
    written_as: str = ""
    container: str = ""  # FFmpeg's name, for a video that is written
    is_rendered: bool = False  # whether it gets the picture as it is shown, and not the values


# Where a folder holds several of these, those that keep the most come first.
FORMATS = (
    Format("DNG", ".dng", Reader.TIFF),
    Format("TIFF", ".tif .tiff .btf .tf8 .tf2", Reader.TIFF, "TIFF, with the measured values"),
    Format("OME-TIFF", ".ome.tif", Reader.TIFF, "OME-TIFF, with the measured values"),
    Format("STK, LSM", ".stk .lsm", Reader.TIFF),
    Format("SER", ".ser", Reader.SER),
    Format(".npy", ".npy", Reader.NPY),
    Format("PNG, PGM, PPM, BMP, WebP, JPEG", ".png .pgm .ppm .bmp .webp .jpg .jpeg", Reader.IMAGE),
    Format("Matroska", ".mkv", Reader.VIDEO, "Lossless video", "matroska"),
    Format("MP4", ".mp4", Reader.VIDEO, "Video as it is shown", "mp4", is_rendered=True),
    Format("FFmpeg's other videos", ".avi .mov .m4v .webm .mts .m2ts .mpg .wmv", Reader.VIDEO),
    Format("headerless frames", ".raw .bin .dat .gray .rgb", Reader.HEADERLESS),
    Format("ROS 2 bags", ".mcap .db3", Reader.BAG, "ROS 2 bag"),
)
OUTPUTS = {each.suffixes.split()[0]: each for each in FORMATS if each.written_as}
READ = f"recordings, {', '.join(each.name for each in FORMATS)}, and folders of such files"
_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes.split()}
# FFmpeg opens some of these, but gives a thumbnail or rescales the values.
_UNREAD = {
    "Nikon ND2": ".nd2",
    "Zeiss CZI": ".czi .zvi",
    "Leica LIF": ".lif .lof",
    "an Olympus format": ".oib .oif .oir .vsi",
    "HDF5": ".h5 .hdf5 .hdf .ims .nxs",
    "MATLAB": ".mat",
    "Zarr": ".zarr .n5",
    "a NumPy archive": ".npz",
    "FITS": ".fits .fit .fts .fz",
    "XISF": ".xisf",
    "DICOM": ".dcm .dicom",
    "NIfTI": ".nii",
    "NRRD": ".nrrd",
    "MRC": ".mrc .mrcs",
    "Gatan": ".dm3 .dm4",
    "a camera maker's own format": ".sif .spe .dcimg .cxd .his .mraw",
    "a photo camera's raw format": ".cr2 .cr3 .nef .arw .raf .orf .rw2 .pef .srw",
    "a bag of ROS 1": ".bag",
    "an archive": ".zip .tar .gz .7z",
    "a document": ".pdf .txt .csv .json .xml",
}
_NAMES = {suffix: name for name, suffixes in _UNREAD.items() for suffix in suffixes.split()}


def reader_of(path: Path) -> Reader | None:
    return known.reader if (known := _BY_SUFFIX.get(path.suffix.lower())) else None


def output_format(path: Path) -> Format | None:
    """The format that an output's name asks for. None stands for a folder of PNG."""
    return known if (known := _BY_SUFFIX.get(path.suffix.lower())) and known.written_as else None


def suffixes_of(*readers: Reader) -> tuple[str, ...]:
    return tuple(suffix for suffix, each in _BY_SUFFIX.items() if each.reader in readers and suffix.count(".") == 1)


def refuse_unread(path: Path) -> None:
    if name := _NAMES.get(path.suffix.lower()):
        raise InputError(f"{path} is {name} ({path.suffix.lower()}), which cannot be read. These can: {READ}")


def may_hold_pictures(path: Path) -> bool:
    suffix = path.suffix.lower()
    return _NAMES.get(suffix) != "a document" and names_a_format(suffix)


def names_a_format(suffix: str) -> bool:
    """Whether a suffix is a format's, and not a part of a folder's name like the .2 of take.2."""
    return suffix in (*_NAMES, *_BY_SUFFIX) or suffix in _ffmpeg_suffixes()


@cache
def _ffmpeg_suffixes() -> set[str]:
    suffixes = set()
    for name in av.formats_available:
        with suppress(ValueError):
            suffixes |= av.ContainerFormat(name, "w").extensions
    return {f".{suffix}" for suffix in suffixes if len(suffix) > 1 and not suffix.isdigit()}


def matches(path: Path) -> list[Path]:
    """The files that a name such as `cam0_*.tif` stands for. None, if a file has that very name."""
    if os.path.lexists(path) or not re.search(r"[*?]", path.name) or not path.parent.is_dir():
        return []
    return [file for file in path.parent.iterdir() if fnmatch(file.name, path.name.replace("[", "[[]"))]


def is_there(path: Path) -> bool:
    return path.exists() or bool(matches(path))
