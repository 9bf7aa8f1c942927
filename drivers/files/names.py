"""What the files of a recording are called. docs/recordings.md says what each holds."""

DESCRIPTION, LOG = "recording.json", "recording.log"
RAW, FRAMES, LOST = "raw.mkv", "frames.csv", "lost.csv"
DENOISED, DENOISING, TONES = "denoised.mkv", "denoised.csv", "tones.csv"
INDEX_RANGE = "index-range.txt"
RECORDING_FILES = (DESCRIPTION, RAW, DENOISED, LOST, FRAMES, DENOISING, TONES, LOG, INDEX_RANGE)
RAW_TITLE = "Shutterwise raw"  # inside raw.mkv, so that it is known under another name too
