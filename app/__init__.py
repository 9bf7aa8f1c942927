"""The application: the pipeline from camera to recording, the command line and the viewer."""

from .pipeline import Pipeline, PipelineStatus
from .settings import Settings

__all__ = ["Pipeline", "PipelineStatus", "Settings"]
