"""Finds the planes of a TIFF or DNG file, or of a set of them, and what axes they lie on.

tifffile works out the layouts of microscopes' formats, but fills what is missing with zeros, and takes a file that is
cut short for one picture. So only the planes' places are kept from it, and other files are walked page by page.
"""

import json
import math
import struct
from array import array
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffFrame, TiffPage, TiffPageSeries

from shutterwise.core import InputError
from shutterwise.core.arrays import Pixels

from ..disk import cause_of
from ..footage import Picture, check_size
from ..metadata import Metadata
from .scanimage import ScanImage
from .stack import Damaged, NumberedStack, Warn, check_claim, check_planes, stacks_of
from .tiff_metadata import metadata_of
from .tiff_pages import RAW, channel_samples, check_page, open_tiff, page_at, picture_of
from .tiff_times import listed_times_ns, page_time_ns

_MICROSCOPES = ("ome", "mmstack", "ndtiff", "lsm", "stk", "fluoview", "sis")
_WITHOUT_WALKING = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False}  # or opening would visit every page
_PADDING_BYTES = 16
Axes = list[tuple[str, int]]


class _Places:
    """Where each plane is: its file; a page that describes it, or zero if it is missing; its data if not that page's;
    and its own page if it has one."""

    def __init__(self, samples: int) -> None:
        self._samples = samples
        self.files: dict[Path, int] = {}
        self._numbers = array("q")

    def __len__(self) -> int:
        return len(self._numbers) // 4

    def add(self, path: Path, page_offset: int, data_offset: int = 0, own_offset: int = 0) -> None:
        file = self.files.setdefault(path, len(self.files))
        self._numbers.extend((file, page_offset, data_offset, own_offset if data_offset else page_offset))

    def add_run(self, path: Path, first: TiffPage, count: int) -> None:
        """Add planes whose data follow one another."""
        check_planes(count, path)
        for number in range(count):
            self.add(path, first.offset, first.dataoffsets[0] + number * first.nbytes, 0 if number else first.offset)

    def stacks(self, path: Path, axes: Axes, facts: Metadata, warn: Warn) -> list[NumberedStack]:
        check_planes((pages := math.prod(size for _, size in axes)) * self._samples, path)
        is_there = np.pad(np.array(self._numbers[1::4], bool), (0, max(pages - len(self), 0))).repeat(self._samples)
        stacks = stacks_of(path, [*axes, ("C", self._samples)], is_there, self.read, facts, warn)
        for stack in stacks:
            stack.use_times(np.fromiter(self._times_ns(stack.numbers[:, 0, 0] // self._samples), np.int64))
        return stacks

    def _times_ns(self, numbers: Pixels) -> Iterator[int]:
        """The planes' times, for as long as the pages state them."""
        paths = list(self.files)
        with suppress(Exception):  # damage is told of when the page is read
            for file, run in groupby(numbers.tolist(), lambda number: self._numbers[4 * number]):
                with open_tiff(paths[file], **_WITHOUT_WALKING) as tiff:
                    for offset in (self._numbers[4 * number + 3] for number in run):
                        if not offset or (time_ns := page_time_ns(page_at(tiff, offset))) is None or time_ns >= 2**63:
                            return
                        yield time_ns

    def read(self, numbers: Iterable[int]) -> Generator[Picture, None, None]:
        paths, opened, page = list(self.files), None, None
        with ExitStack() as handles:
            for number, sample in (divmod(number, self._samples) for number in numbers):
                file, page_offset, data_offset = self._numbers[4 * number : 4 * number + 3]
                if file != opened:
                    handles.close()
                    opened, tiff, page = file, handles.enter_context(open_tiff(paths[file], **_WITHOUT_WALKING)), None
                name = f"page {number + 1} of {paths[file]}" if len(self) > 1 else str(paths[file])
                try:
                    if page is None or page.offset != page_offset:
                        check_page(page := page_at(tiff, page_offset), paths[file], lambda _: None)
                    picture = picture_of(page, _values(page, data_offset), sample, name)
                except (InputError, MemoryError):
                    raise
                except Exception as error:  # so can any codec
                    raise Damaged(f"{name} is damaged: {cause_of(error)}") from None
                yield picture._replace(file=paths[file])


def _values(page: TiffPage, data_offset: int) -> Pixels:
    if data_offset:
        assert page.dtype
        return page.parent.filehandle.read_array(page.dtype.newbyteorder(page.parent.byteorder), page.size, data_offset)
    if not _is_whole(page):
        raise ValueError("its data are cut off")
    return page.asarray()


def _is_whole(page: TiffPage | TiffFrame) -> bool:
    """A compressed LSM file counts its bytes before compression."""
    counts = [1] * len(page.dataoffsets) if page.parent.pages.first.is_lsm else page.databytecounts
    ends = [offset + count for offset, count in zip(page.dataoffsets, counts, strict=False) if offset and count]
    return bool(ends) and max(ends) <= page.parent.filehandle.size


def open_tiffs(path: Path, warn: Warn) -> tuple[list[NumberedStack], set[Path]]:
    """The stacks, and all the files that they lie in."""
    try:
        with ExitStack() as handles:
            tiff = handles.enter_context(open_tiff(path))
            xml, images = _ome_images(tiff, path, warn)
            if xml and xml != tiff.ome_metadata:
                tiff = handles.enter_context(open_tiff(path, omexml=xml))
            _check_micro_manager(tiff, path)
            if any(getattr(tiff, f"is_{kind}") for kind in _MICROSCOPES) and tiff.series[0].kind in _MICROSCOPES:
                return _from_series(tiff, path, images, warn)
            return _from_pages(tiff, path, warn), {path}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged directory can raise nearly anything
        raise Damaged(f"cannot read {path} as TIFF: {cause_of(error)}") from None


def _ome_images(tiff: TiffFile, path: Path, warn: Warn) -> tuple[str | None, list[ElementTree.Element]]:
    """A file of a set may only name the one that holds the XML."""
    try:
        if not (xml := tiff.ome_metadata):
            return None, []
        if (pointer := (root := ElementTree.fromstring(xml)).find("{*}BinaryOnly")) is not None:
            if (other := path.with_name(Path(pointer.attrib["MetadataFile"]).name)).suffix.lower() in (".ome", ".xml"):
                xml = other.read_text("utf-8")
            else:
                with open_tiff(other) as master:
                    xml = master.ome_metadata or ""
            root = ElementTree.fromstring(xml)
    except (ElementTree.ParseError, OSError, InputError, KeyError) as error:
        warn(f"the OME-XML of {path} cannot be read ({cause_of(error)}), so its axes and units are not known")
        return None, []
    images = [image for image in root.iterfind("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]
    sizes = [pixels.attrib for image in images for pixels in image.iterfind("{*}Pixels")]
    claimed = sum(math.prod(int(size[f"Size{axis}"]) for axis in "ZCT") for size in sizes)
    runs = sum(int(data.get("PlaneCount") or data.get("NumPlanes") or 0) for data in root.iterfind(".//{*}TiffData"))
    others = {path.with_name(Path(uuid.get("FileName") or path).name) for uuid in root.iterfind(".//{*}UUID")}
    check_claim(max(claimed, runs), path, sum(file.stat().st_size for file in {path, *others} if file.is_file()))
    for size in sizes:
        check_size(int(size["SizeX"]), int(size["SizeY"]), path)
    return xml, images


def _check_micro_manager(tiff: TiffFile, path: Path) -> None:
    if tiff.is_micromanager and (said := (tiff.micromanager_metadata or {}).get("Summary")):
        claimed = math.prod(int(said.get(name) or 1) for name in ("Positions", "Frames", "Slices", "Channels"))
        check_claim(claimed, path, path.stat().st_size)


def _from_series(
    tiff: TiffFile, path: Path, images: list[ElementTree.Element], warn: Warn
) -> tuple[list[NumberedStack], set[Path]]:
    stacks: list[NumberedStack] = []
    files = {path}
    every = [series for series in tiff.series if not series.keyframe.is_reduced]
    if every[0].kind == "ome" and len(every) < len(images):
        warn(f"only {len(every)} of the {len(images)} images that {path} lists were found: is a file missing?")
        images = [image for image in images if image.get("Name") in {series.name for series in every}]
    for number, series in enumerate(every):
        with open_tiff(path.with_name(series.keyframe.parent.filename), **_WITHOUT_WALKING) as its_file:
            check_page(key := page_at(its_file, series.keyframe.offset), path, warn)
            image = images[number] if number < len(images) else None
            facts, samples = metadata_of(tiff, key, image), channel_samples(key)
        found = (places := _places_of(series, path, samples)).stacks(path, _leading_axes(series), facts, warn)
        if len(found) == 1:
            found[0].use_times(listed_times_ns(tiff, image, found[0].numbers[:, 0, 0] // samples))
        stacks += found
        files |= set(places.files)
    return stacks, files


def _leading_axes(series: TiffPageSeries) -> Axes:
    """The axes that count its pages. In LSM files, P is the position."""
    axes, pages = [], 1
    for letter, size in zip(series.axes, series.shape, strict=True):
        if pages >= series.size // series.keyframe.size:
            break
        axes.append(("R" if (letter, series.kind) == ("P", "lsm") else letter, size))
        pages *= size
    return axes


def _places_of(series: TiffPageSeries, path: Path, samples: int) -> _Places:
    places, key = _Places(samples), series.keyframe
    if series.is_truncated:
        places.add_run(path, key, min(series.size // key.size, _room(key, key.parent.filehandle.size)))
        return places
    for page in series:
        if page is None or page.keyframe is None or not _is_whole(page):
            places.add(path, 0)
        elif page.keyframe.is_final and _data_bytes(page) == page.keyframe.nbytes:
            places.add(
                path.with_name(page.parent.filename), page.keyframe.offset, page.dataoffsets[0], page.offset or 0
            )
        else:
            places.add(path.with_name(page.parent.filename), page.offset)
    return places


def _data_bytes(page: TiffPage | TiffFrame) -> int:
    return page.dataoffsets[-1] + page.databytecounts[-1] - page.dataoffsets[0]


def _room(first: TiffPage, end: int) -> int:
    """How many planes like the first fit between its data and this offset."""
    return max((end - first.dataoffsets[0]) // first.nbytes, 0)


def _from_pages(tiff: TiffFile, path: Path, warn: Warn) -> list[NumberedStack]:
    offsets, key, is_broken = _walk(tiff, path, warn)
    places, scan = _Places(channel_samples(key)), ScanImage(key)
    axes = scan.axes(max(len(offsets), 1)) if scan else _stated_axes(tiff, key)
    check_planes(math.prod(size for _, size in axes), path)
    # A slice that ImageJ has saved from a stack still counts the whole stack.
    if tiff.is_imagej and len(offsets) == 1 and not is_broken and not _next_offset(key):
        ends_with_its_data = key.dataoffsets[0] + _data_bytes(key) + _PADDING_BYTES > tiff.filehandle.size
        axes = [] if ends_with_its_data or key.offset > key.dataoffsets[0] else axes
    stated = math.prod(size for _, size in axes)
    run = 0
    if not scan and key.is_final and key.offset < key.dataoffsets[0] and (is_broken or stated > len(offsets)):
        # Many programs write all the data first, and the other pages' directories at the end or not at all.
        run = _room(key, min(_next_offset(key) or tiff.filehandle.size, tiff.filehandle.size))
        run = min(run, stated) if axes else run
    if run > len(offsets):
        places.add_run(path, key, run)
    else:
        for offset in offsets:
            places.add(path, offset)
    if len(places) > stated:  # it was appended to, or does not say
        is_one_axis = len([size for _, size in axes if size > 1]) < 2 and all(letter != "C" for letter, _ in axes)
        axes = [("I", len(places))] if is_one_axis else [("T", -(-len(places) // stated)), *axes]
    if is_broken and len(places) >= stated:
        lost = ", and its OME-XML is lost" if ".ome." in path.name.lower() else ""
        warn(f"{path} is cut short or damaged after {len(places)} pages{lost}")
    return places.stacks(path, axes, metadata_of(tiff, key, None), warn)


def _walk(tiff: TiffFile, path: Path, warn: Warn) -> tuple["array[int]", TiffPage, bool]:
    """Where the whole pages are, the first of them, and whether damage ends them. Thumbnails do not count."""
    offsets, key, is_broken = array("q"), None, False
    try:
        for listed in _chain(tiff, path):
            if (page := _full_size(listed)) is None:
                continue
            if key is None:
                check_page(key := page, path, warn)
            if is_broken := not _is_whole(page):
                break
            offsets.append(page.offset)
    except InputError:
        raise
    except Exception:
        is_broken = True
    if key is None:
        raise Damaged(f"{path} holds only thumbnails")
    return offsets, key, is_broken


def _chain(tiff: TiffFile, path: Path) -> Iterator[TiffPage]:
    page, seen = tiff.pages.first, set()
    while True:
        yield page
        seen.add(page.offset)
        check_planes(len(seen), path)
        if not (offset := _next_offset(page)):
            return
        if offset in seen:
            raise ValueError("the pages go round in a circle")
        page = page_at(tiff, offset)


def _next_offset(page: TiffPage) -> int:
    file, kind = page.parent.filehandle, page.parent.tiff
    file.seek(page.offset)
    (tags,) = struct.unpack(kind.tagnoformat, file.read(kind.tagnosize))
    file.seek(page.offset + kind.tagnosize + tags * kind.tagsize)
    return int(struct.unpack(kind.offsetformat, file.read(kind.offsetsize))[0])


def _full_size(page: TiffPage) -> TiffPage | None:
    """A DNG file's first page is often a preview, with the sensor's data beneath it."""
    if page.is_dng and page.photometric not in RAW:
        beneath = (page_at(page.parent, offset) for offset in page.subifds or ())
        return next((other for other in beneath if other.photometric in RAW and not other.is_reduced), None)
    is_thumbnail = page.is_reduced and (page.offset != page.parent.pages.first.offset or _next_offset(page))
    return None if is_thumbnail or page.is_mask else page


def _stated_axes(tiff: TiffFile, key: TiffPage) -> Axes:
    """The axes that ImageJ or tifffile has stated."""
    with suppress(ValueError, TypeError, KeyError):
        if said := tiff.imagej_metadata:
            sizes = {
                letter: int(said.get(name, 1))
                for letter, name in zip("TZC", ("frames", "slices", "channels"), strict=True)
            }
            if sizes["C"] == key.samplesperpixel and said.get("images") == sizes["T"] * sizes["Z"]:
                sizes["C"] = 1  # they are the page's own samples
            order = str(said.get("order", "czt")).upper()[::-1]
            axes = [(letter, sizes[letter]) for letter in (order if sorted(order) == sorted("TZC") else "TZC")]
            return [axis for axis in axes if axis[1] > 1] or [("I", max(int(said.get("images", 1)), 1))]
        said = json.loads(key.description)
        shape, letters = list(map(int, said["shape"])), said.get("axes") or ""
        for end in range(len(shape)):
            if math.prod(shape[end:]) == key.size and min(shape) > 0:
                return list(
                    zip(letters.upper() if len(letters) == len(shape) else "Q" * end, shape[:end], strict=False)
                )
    return []
