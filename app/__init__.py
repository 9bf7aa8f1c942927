"""The application: the pipeline from camera to recording, the command line and the viewer."""

from typing import TYPE_CHECKING

from shutterwise.core.facade import import_on_use

if TYPE_CHECKING:
    from .pipeline import Pipeline, PipelineStatus
    from .settings import Settings

__all__ = ["Pipeline", "PipelineStatus", "Settings"]

import_on_use(globals(), ("settings", "pipeline"))
