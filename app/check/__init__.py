"""`shutterwise check`: trying a camera and this computer, for a verdict and a report."""
