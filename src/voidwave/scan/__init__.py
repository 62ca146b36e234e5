"""From a CT scan to the specimen on the solver's grids."""
