"""Webcams through OpenCV, whose `set` and `get` may both lie: control counts only once brightness has followed it."""
