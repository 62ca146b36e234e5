"""What an array's echoes tell with no grid: of the wall, of the probe, and of where flaws lie."""
