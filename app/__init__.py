"""The application: the pipeline from camera to recording, the command line and the viewer."""

from typing import TYPE_CHECKING

import shutterwise.drivers  # noqa: F401 - it must come before OpenCV
from shutterwise.core.facade import import_on_use

if TYPE_CHECKING:
    from .pipeline.events import EventRecorder
    from .pipeline.group import PipelineGroup
    from .pipeline.pipeline import Pipeline, PipelineStatus
    from .pipeline.subscription import Subscription
    from .preparing import prepare
    from .preview.server import Preview
    from .ros.node import RosNode
    from .settings.settings import Settings

__all__ = [
    "EventRecorder",
    "Pipeline",
    "PipelineGroup",
    "PipelineStatus",
    "Preview",
    "RosNode",
    "Settings",
    "Subscription",
    "prepare",
]

import_on_use(globals(), (
    "settings.settings", "preparing", "pipeline.subscription", "pipeline.pipeline", "pipeline.group", "preview.server",
    "ros.node",
))  # fmt: skip
