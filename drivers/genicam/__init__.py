"""GenICam cameras, through a GenTL producer or through Aravis.

A producer holds the GIL while it waits, and either may hang or crash, so all that touches one runs in a child process,
`host.py`. The application's side is `camera.py`, `child.py` and `discovery.py`.
"""
