"""Settings as ROS parameters: the command line's names, with underscores."""

import difflib
from collections.abc import Mapping
from typing import Any

from shutterwise.core import InputError
from shutterwise.core.exposure.meter import region_fault
from shutterwise.drivers.ros.link import Parameter

from ..pipeline.group import PipelineGroup
from ..pipeline.pipeline import Pipeline
from ..settings.settings import GROUPS, OPTIONS, Option, Settings, changed, flag, value_of, with_implied

_BY_NAME = {name.replace("-", "_"): option for name, option in OPTIONS.items()}
_LIVE = {option.name for title in ("exposure", "denoising") for option in GROUPS[title]}
_NOT_SET = ""


def parameters_of(settings: Settings) -> list[Parameter]:
    return [
        Parameter(name, _for_ros(value_of(settings, option.name)), option.help, option.name not in _LIVE)
        for name, option in _BY_NAME.items()
    ]


def with_parameters(settings: Settings, parameters: Mapping[str, Any]) -> Settings:
    """The settings with these parameters, and with what those that are new imply."""
    values = {_option(name).name: _parsed(name, value) for name, value in parameters.items()}
    new = {name: value for name, value in values.items() if value != value_of(settings, name)}
    return changed(settings, with_implied_delay(with_implied(new, settings)) | values)


def with_implied_delay(values: Mapping[str, Any]) -> dict[str, Any]:
    """A node has a low delay, but for those who ask for what cannot go with that."""
    is_ruled_out = values.get("look-ahead") or values.get("method", "live") != "live"
    return ({"low-delay": False} if is_ruled_out else {}) | dict(values)


def set_while_running(group: PipelineGroup, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Change the group's settings, and give the other parameters that have changed with them."""
    before, after = group.settings, with_parameters(group.settings, parameters)
    for pipeline in group.pipelines:
        _check(pipeline, before, after)
    group.settings = after
    pairs = zip(parameters_of(before), parameters_of(after), strict=True)
    return {new.name: new.value for old, new in pairs if new != old and new.name not in parameters}


def _check(pipeline: Pipeline, before: Settings, after: Settings) -> None:
    """Refuse what this camera cannot do."""
    camera, old, new = pipeline.camera, before.exposure, after.exposure
    if new != old and not camera.limits.exposure_us:
        raise InputError(f"{camera.info.name} has no exposure control")
    for name, allowed in (("exposure_us", camera.limits.exposure_us), ("gain_db", camera.limits.gain_db)):
        if (value := getattr(new, f"manual_{name}")) != getattr(old, f"manual_{name}"):
            if not allowed:
                raise InputError(f"{camera.info.name} has no control of {name}")
            if not allowed.minimum <= value <= allowed.maximum:
                raise InputError(f"{name} must be from {allowed.minimum:g} to {allowed.maximum:g}, not {value:g}")
    frame = pipeline.newest_raw
    if frame and new.region != old.region and (fault := region_fault(new.region, frame.pixels.shape)):
        raise InputError(fault)


def _option(name: str) -> Option:
    if name not in _BY_NAME:
        close = difflib.get_close_matches(name, _BY_NAME, 1)
        raise InputError(f"there is no parameter {name}" + (f"; did you mean {close[0]}?" if close else ""))
    return _BY_NAME[name]


def _for_ros(value: Any) -> Any:
    if value is None or value == ():
        return _NOT_SET
    return list(value) if isinstance(value, tuple) else value


def _parsed(name: str, value: Any) -> Any:
    option = _option(name)
    if value is None:
        raise InputError(f"{name} cannot be deleted: an empty text gives its default")
    if value in (_NOT_SET, []):
        return value_of(Settings(), option.name)
    items = value if isinstance(value, list) else [value]
    if option.repeats:
        return tuple(map(str, items))
    try:
        # YAML reads a bare off as false.
        return option.parse("off" if value is False and option.parse is not flag else "; ".join(map(str, items)))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
