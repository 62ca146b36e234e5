"""The stages that depend on the inspection. Each reads its files, calls functions, and writes."""
