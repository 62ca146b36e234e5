# Rules run voidwave through Snakemake's own interpreter, so they need no software of their own.
# This file is what `snakemake --lint` asks each rule to name.
channels:
  - conda-forge
dependencies:
  - python >=3.11
