"""The kinds of file that are read and written, by their names' endings; and the words that refuse the others."""

import os
import re
from contextlib import suppress
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import av

from shutterwise.core import InputError

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2")
READ_AS_TIFF = (".dng", *TIFF_SUFFIXES, ".stk", ".lsm")
IMAGE_SUFFIXES = (".png", ".pgm", ".ppm", ".bmp", ".webp", ".jpg", ".jpeg")
HEADERLESS_SUFFIXES = (".raw", ".bin", ".dat", ".gray", ".rgb")
STACK_SUFFIXES = (*READ_AS_TIFF, ".ser", ".npy", *IMAGE_SUFFIXES)  # those that keep the most come first
VIDEO_SUFFIXES = (".mkv", ".avi", ".mov", ".mp4", ".m4v", ".webm", ".mts", ".m2ts", ".mpg", ".wmv")  # in a folder
CONTAINERS = {".mkv": "matroska", ".mp4": "mp4"}
READ = (
    "recordings, FFmpeg's videos, TIFF (also ImageJ, OME, Micro-Manager, STK and LSM), DNG, SER, .npy, PNG, JPEG, "
    "BMP, PGM, PPM, WebP, headerless frames, and folders of such files"
)
WRITTEN = ".mkv, .mp4, .tif or .ome.tif, or name a folder for PNG"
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
    "a robot's log": ".bag .mcap .db3",
    "an archive": ".zip .tar .gz .7z",
    "a document": ".pdf .txt .csv .json .xml",
}
_NAMES = {suffix: name for name, suffixes in _UNREAD.items() for suffix in suffixes.split()}


def refuse_unread(path: Path) -> None:
    if name := _NAMES.get(path.suffix.lower()):
        raise InputError(f"{path} is {name} ({path.suffix.lower()}), which cannot be read. These can: {READ}")


def may_hold_pictures(path: Path) -> bool:
    suffix = path.suffix.lower()
    return _NAMES.get(suffix) != "a document" and names_a_format(suffix)


def names_a_format(suffix: str) -> bool:
    """As against being a part of a folder's name, like the .2 of take.2."""
    return suffix in (*_NAMES, *STACK_SUFFIXES, *HEADERLESS_SUFFIXES) or suffix in _ffmpeg_suffixes()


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
