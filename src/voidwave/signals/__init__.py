"""Everything on the way to measurements.h5: layout, simulation, and recorded signals."""
