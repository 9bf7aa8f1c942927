"""GenICam cameras through harvesters.

A producer holds the GIL while it waits, and may hang or crash, so all that touches one runs in a child process:
`host.py`, `device.py`, `setup.py` and `nodes.py`. The application's side is `camera.py` and `discovery.py`.
"""
