"""Where transducers sit on the real surface, where they should, and what they will miss."""
