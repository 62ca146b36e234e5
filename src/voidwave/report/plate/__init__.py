"""The pages of a plate under an array: of one capture, and of a scan."""
