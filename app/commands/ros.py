"""Be a ROS 2 camera driver, or denoise another driver's images."""

import argparse
import math
import time
from collections import deque
from contextlib import ExitStack, closing

from shutterwise.core import InputError, ShutterwiseError
from shutterwise.core.wording import counted
from shutterwise.drivers import open_cameras
from shutterwise.drivers.recordings.sets import places_for

from ..pipeline.group import PipelineGroup
from ..ros.node import RosNode
from ..ros.parameters import with_implied_delay
from ..settings.needs import load_kernels
from ..settings.settings import GROUPS, OPTIONS, Settings, value_of
from .arguments import add_length, add_recording, add_settings, refuse_idle_options, settings_from
from .console import say, worst
from .record import Watch, conclude
from .signals import on_stop_signals
from .unattended import add_preview, previewing

EXAMPLES = {
    "ros": "/camera/image_raw, image_denoised and camera_info, from the first camera that is found",
    "ros --camera-info lens.yaml --record take --ros-args -r __ns:=/front -p blur_budget:=1": "as /front/image_raw",
    "ros --camera aravis:A --camera aravis:B --name left --name right --trigger Line0": "as /camera/left/image_raw",
    "ros --filter /usb_cam/image_raw": "another driver's images, as /usb_cam/image_denoised",
}
_POLL_S = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--filter", metavar="TOPIC", help="denoise this topic's images, and open no camera")
    for name, metavar, text in (
        ("camera-info", "YAML", "the lens's calibration"),
        ("frame-id", "ID", "of the images' headers"),
        ("name", "NAME", "a namespace inside the node's"),
    ):
        parser.add_argument(f"--{name}", action="append", default=[], metavar=metavar, help=f"{text}; for each camera")
    parser.add_argument("--ros-python", metavar="PYTHON", help="the one that has rclpy; by default it is looked for")
    parser.add_argument("--ros-args", nargs="*", default=[], metavar="ARG", help="ROS's own, to the end or up to --")
    add_length(parser)
    add_recording(parser, "record too")
    add_preview(parser)
    add_settings(parser, GROUPS)


def part_ros_args(words: list[str]) -> tuple[list[str], list[str]]:
    """Our words, and ROS's with their markers."""
    parts: tuple[list[str], list[str]] = [], []
    is_of_ros = False
    for word in words:
        is_of_ros = is_of_ros or word == "--ros-args"
        parts[is_of_ros].append(word)
        is_of_ros = is_of_ros and word != "--"
    return parts


def run(arguments: argparse.Namespace) -> int:
    given = {name: value for name, value in vars(arguments).items() if name in OPTIONS}
    settings = settings_from(
        argparse.Namespace(**vars(arguments) | with_implied_delay(given)), defaults=Settings(low_delay=True)
    )
    signals: deque[int] = deque()
    with ExitStack() as opened:
        identity = {"camera_info_url": arguments.camera_info, "frame_id": arguments.frame_id, "names": arguments.name}
        node = opened.enter_context(RosNode(arguments.ros_args, python=arguments.ros_python, **identity))
        settings = node.settings(settings)
        refuse_idle_options(arguments, settings, bool(arguments.record), can_wait=False)
        if arguments.filter:
            _refuse_a_camera(settings, any(identity.values()))
        if arguments.record:
            places_for(arguments.record, settings.cameras, arguments.overwrite)
        preview = opened.enter_context(previewing(arguments.preview))
        load_kernels(settings)
        if arguments.filter:
            cameras = [opened.enter_context(node.open_topic(arguments.filter, say))]
        else:
            cameras = opened.enter_context(open_cameras(settings.cameras, settings.options, tell=say))
        group = PipelineGroup(cameras, settings)
        if preview:
            preview.group = group
        group.subscribe_to_notices(say, "terminal")
        topics = node.publish(group)
        opened.enter_context(on_stop_signals(signals.append))
        length = {"frames": arguments.frames, "seconds": arguments.seconds, "overwrite": arguments.overwrite}
        recorders = group.start_recording(arguments.record, **length) if arguments.record else []
        watch = opened.enter_context(closing(Watch(recorders, signals))) if recorders else signals.clear
        say(f"Publishing {', '.join(topics)}.")
        with group:
            _wait(node, group, signals, arguments.frames or math.inf, arguments.seconds or math.inf)
            group.close(finish_denoising=not signals, close_cameras=True, watch=watch)
        _tell_how_it_went(node, group)
        status = worst([conclude(*each) for each in zip(group.pipelines, recorders, strict=False)] or [0])
        if failure := node.failure or next((each.error for each in group.pipelines if each.error), None):
            raise ShutterwiseError(f"the node ended early: {failure}")
    return status


def _refuse_a_camera(settings: Settings, has_identity: bool) -> None:
    names = [option.name for title in ("camera", "GenICam", "simulator", "exposure") for option in GROUPS[title]]
    if unused := [name for name in names if value_of(settings, name) != value_of(Settings(), name)]:
        raise InputError(f"--filter opens no camera, so it cannot take --{unused[0]}")
    if has_identity:
        raise InputError("--filter keeps the other driver's namespace, frame and camera_info")


def _wait(node: RosNode, group: PipelineGroup, signals: deque[int], frames: float, seconds: float) -> None:
    """Wait for the end, or a signal. A recording outlasts ROS, and the node outlasts a recording that fails."""
    started_s, has_told = time.perf_counter(), False
    while not signals:
        is_recording = group.is_recording and not group.wait_for_recording(0)
        if is_recording and node.failure and not has_told:
            has_told = True
            say(f"ROS has ended ({node.failure}). The recording goes on.")
        is_long_enough = time.perf_counter() - started_s >= seconds or all(
            pipeline.status().captured_frames >= frames for pipeline in group.pipelines
        )
        has_ended = node.failure or not any(pipeline.is_denoising for pipeline in group.pipelines)
        if not is_recording and (is_long_enough or has_ended):
            return
        time.sleep(_POLL_S)
    signals.popleft()


def _tell_how_it_went(node: RosNode, group: PipelineGroup) -> None:
    statuses = [pipeline.status() for pipeline in group.pipelines]
    missed = (
        (sum(status.lost_frames for status in statuses), "lost"),
        (sum(status.skipped_frames for status in statuses), "not denoised for lack of time"),
        (node.unpublished, "images that the middleware had no time for"),
    )
    captured = counted(sum(status.captured_frames for status in statuses))
    say("; ".join([f"Captured {captured}", *(f"{count} {why}" for count, why in missed if count)]) + ".")
