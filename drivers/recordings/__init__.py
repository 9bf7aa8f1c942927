"""A recording's whole life: `Recorder` owns it, and the command line and the viewer only show its status."""
