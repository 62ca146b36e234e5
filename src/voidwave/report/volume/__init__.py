"""The page of a part in 3D."""
