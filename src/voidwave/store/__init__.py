"""The files that a run leaves. Nothing else knows their names or their HDF5 layouts."""
