"""The first stage: from a frame to an `Analysed` one, with its planes, its noise and its motion."""
