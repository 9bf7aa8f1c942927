"""What the files of a recording are called, and the marks inside them. docs/recordings.md says what each holds."""

DESCRIPTION, LOG = "recording.json", "recording.log"
RAW, FRAMES, LOST = "raw.mkv", "frames.csv", "lost.csv"
DENOISED, DENOISING, TONES = "denoised.mkv", "denoised.csv", "tones.csv"
INDEX_RANGE = "index-range.txt"
RECORDING_FILES = (DESCRIPTION, RAW, DENOISED, LOST, FRAMES, DENOISING, TONES, LOG, INDEX_RANGE)
NEW_TAKE = "new-take"  # the folder in which a take is made that is to replace the one around it
OPEN, REMOVED = ".open", ".removed"  # after a segment's name: until it is whole, and while it goes
SEGMENT = r"segment-([0-9]{6,12})(\.open|\.removed|)"
PLAN = "shutterwise-replacing.json"  # there while several files are being replaced

FORMAT = "shutterwise-recording"
RAW_TITLE = "Shutterwise raw"  # inside raw.mkv, so that it is known under another name too
DRAFT_MARK = ".shutterwise-draft"  # a file inside each folder of unfinished output
