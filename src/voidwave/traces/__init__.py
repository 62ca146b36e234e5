"""What is done to traces before they are compared, the misfit, and the instrument."""
