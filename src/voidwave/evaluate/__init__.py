"""From a reconstruction to voids, and from those to scores."""
