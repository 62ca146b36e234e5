"""The paper's studies and its acoustic design. Finding voids needs none of this."""
