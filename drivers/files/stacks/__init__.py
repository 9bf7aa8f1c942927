"""Files and folders that hold numbered planes: TIFF, DNG, SER, NumPy, images and headerless frames."""
