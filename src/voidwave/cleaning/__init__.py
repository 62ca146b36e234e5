"""From gamma to a picture of whole voids, for the inversion and its evaluation alike."""
