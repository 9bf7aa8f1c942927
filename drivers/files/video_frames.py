"""Between FFmpeg's frames and arrays: colour, range, fields and orientation."""

from collections.abc import Callable

import av
import cv2
import numpy as np
from av.filter import Graph
from av.video.reformatter import ColorRange, Colorspace, Interpolation

from shutterwise.core.arrays import Pixels
from shutterwise.core.mosaics import moved_pattern

from .footage import Picture, split_alpha
from .metadata import VideoTags

_ACCURATE = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
_SAMPLED_ROWS, _AREA_PX, _OVERSHOOT, _CLIPPED_SHARE = 8, 8, 3, 0.002
_MATRICES = {1: Colorspace.ITU709, 4: Colorspace.FCC, 7: Colorspace.SMPTE240M, 9: Colorspace.BT2020}  # else 601's


def av_format(colour: bool, bits: int, alpha: bool = False) -> str:
    """FFmpeg's name for arrays of this kind."""
    if bits == 32:
        return f"gbr{'a' * alpha}pf32le" if colour else "grayf32le"
    if not colour:
        return "gray" if bits == 8 else f"gray{bits}le"
    return ("rgba" if alpha else "rgb24") if bits == 8 else f"gbr{'a' * alpha}p{bits}le"


def filtered(frame: av.VideoFrame, *steps: tuple[str, str]) -> av.VideoFrame:
    """A frame that has been through FFmpeg's filters, each with its name and options."""
    graph = Graph()
    source = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1/1000"
    source += f":colorspace={int(frame.colorspace)}:range={int(frame.color_range)}"
    graph.link_nodes(graph.add("buffer", source), *(graph.add(*step) for step in steps), graph.add("buffersink"))
    graph.configure()
    graph.vpush(frame)
    return graph.vpull()


def tags_of(frame: av.VideoFrame, stream: av.VideoStream) -> VideoTags:
    """The tags of the picture as it is once upright."""
    kind, aspect = frame.format, stream.sample_aspect_ratio or None
    is_yuv = len(kind.components) > 2 and not (kind.is_rgb or kind.is_bayer)
    swaps, down, _ = _turn(frame)
    top_first = None
    if frame.interlaced_frame and not swaps and frame.height > 1:
        top_first = _has_top_field_first(frame) != (down < 0 and frame.height % 2 == 0)
    return VideoTags(
        int(frame.colorspace) if is_yuv else None,
        int(ColorRange.JPEG if kind.name.startswith("yuvj") else frame.color_range) if is_yuv else 0,
        int(frame.color_primaries),
        int(frame.color_trc),
        1 / aspect if swaps and aspect else aspect,
        top_first,
    )


def _has_top_field_first(frame: av.VideoFrame) -> bool:
    """The order of the fields. PyAV does not show the flag, but this filter moves a copy's rows unless it is set."""
    ramp = frame.reformat(8, 8, "gray", interpolation=Interpolation.POINT, threads=1)
    ramp = filtered(ramp, ("geq", "lum=Y"), ("fieldorder", "tff"))
    return bool(ramp.to_ndarray()[2, 0] == 2)


def _turn(frame: av.VideoFrame) -> tuple[bool, int, int]:
    """Whether to swap rows and columns, and then the steps down and across, to show it as FFmpeg does."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return False, 1, 1
    x_from_x, y_from_x, _, x_from_y, y_from_y = np.frombuffer(matrix, np.int32)[:5].tolist()
    swaps = abs(y_from_x) > abs(x_from_x)
    down, across = (y_from_x, x_from_y) if swaps else (y_from_y, x_from_x)
    return swaps, -1 if down < 0 else 1, -1 if across < 0 else 1


def _upright(frame: av.VideoFrame) -> Callable[[Pixels], Pixels]:
    swaps, down, across = _turn(frame)
    return lambda values: (values.swapaxes(0, 1) if swaps else values)[::down, ::across]


def picture_of(frame: av.VideoFrame, name: str, timestamp_ns: int) -> Picture:
    kind, upright = frame.format, _upright(frame)
    if kind.is_bayer:
        dtype = np.dtype("u1" if kind.name.endswith("8") else ">u2" if kind.is_big_endian else "<u2")
        values = np.frombuffer(memoryview(frame.planes[0]), dtype).reshape(
            -1, abs(frame.planes[0].line_size) // dtype.itemsize
        )
        values = values[: frame.height, : frame.width]
        layout = moved_pattern(f"Bayer{kind.name[6:8].upper()}", values.shape, upright)
        return Picture(split_alpha(upright(values).copy(), name)[0], name, None, timestamp_ns, layout=layout)
    depth = max(component.bits for component in kind.components)
    bits = (
        32
        if "f16" in kind.name or "f32" in kind.name
        else next((bits for bits in (8, 10, 12, 14) if depth <= bits), 16)
    )
    has_alpha = len(kind.components) in (2, 4)
    is_grey = _has_grey_palette(frame) if kind.has_palette else len(kind.components) <= 2
    target = av_format(not is_grey or has_alpha or kind.has_palette, bits, has_alpha)
    if frame.interlaced_frame and len(kind.components) > 2:  # or each field would get some of the other's colour
        values = filtered(
            frame, ("scale", "interl=1:flags=bicubic+accurate_rnd+full_chroma_int"), ("format", target)
        ).to_ndarray()
    else:
        # One thread, since the scaler's are kept, and a forked child would wait for them for good.
        values = frame.to_ndarray(format=target, interpolation=_ACCURATE, threads=1)
    pixels, alpha = split_alpha(upright(values), name)
    if is_grey and pixels.ndim == 3:
        pixels = np.ascontiguousarray(pixels[..., 0])
    if is_grey and frame.color_range == ColorRange.MPEG and not kind.has_palette and bits < 32:
        step, white = 2 ** (bits - 8), 2**bits - 1
        pixels = np.rint((pixels - 16.0 * step) * (white / (219 * step))).clip(0, white).astype(pixels.dtype)
    return Picture(pixels, name, alpha, timestamp_ns, bits)


def has_super_whites(frame: av.VideoFrame) -> bool:
    """Whether areas of limited-range luma lie beyond that range, as against mere noise or ringing."""
    kind = frame.format
    is_yuv = len(kind.components) > 2 and kind.name.startswith(("yuv", "nv")) and not kind.name.startswith("yuvj")
    is_limited = frame.color_range != ColorRange.JPEG if is_yuv else frame.color_range == ColorRange.MPEG
    if not is_limited or not kind.name.startswith(("yuv", "nv", "gray")) or kind.is_big_endian:
        return False
    if (bits := kind.components[0].bits) > 16:
        return False
    rows = np.frombuffer(memoryview(frame.planes[0]), "u1" if bits == 8 else "<u2").reshape(frame.height, -1)
    luma = cv2.blur(rows[::_SAMPLED_ROWS, : frame.width], (_AREA_PX, 1))[:, ::_AREA_PX] / 2 ** (bits - 8)
    return bool(np.mean((luma < 16 - _OVERSHOOT) | (luma > 235 + _OVERSHOOT)) > _CLIPPED_SHARE)


def _has_grey_palette(frame: av.VideoFrame) -> bool:
    colours = np.frombuffer(memoryview(frame.planes[1]), np.uint8).reshape(-1, 4)[:, :3]
    return bool((colours == colours[:, :1]).all())


def yuv_format(width: int, height: int, tags: VideoTags, bits: int = 8) -> str:
    """The format to encode in. Halved colour, which every player shows, needs even sides, in each field."""
    is_odd = width % 2 or height % (2 if tags.top_field_first is None else 4)
    return f"yuv{444 if is_odd else 420}p{'10le' * (bits > 8)}"


def as_yuv(pixels: Pixels, target: str, tags: VideoTags) -> av.VideoFrame:
    """A YUV frame from grey or RGB over the whole range of its type."""
    frame = av.VideoFrame.from_ndarray(pixels, av_format(pixels.ndim == 3, 8 * pixels.itemsize))
    if tags.top_field_first is not None:
        frame = with_fields(frame, tags)
    return frame.reformat(
        format=target,
        dst_colorspace=_MATRICES.get(tags.matrix or 0, Colorspace.ITU601),
        src_color_range=ColorRange.JPEG,
        dst_color_range=ColorRange.JPEG if tags.yuv_range == ColorRange.JPEG else ColorRange.MPEG,
        interpolation=Interpolation.BILINEAR | Interpolation.ACCURATE_RND,
        threads=1,
    )


def with_fields(frame: av.VideoFrame, tags: VideoTags) -> av.VideoFrame:
    return filtered(frame, ("setfield", "tff" if tags.top_field_first else "bff"))
