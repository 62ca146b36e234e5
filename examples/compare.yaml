# A method of your own beside voidwave's, on the same signals: voidwave run examples/compare.yaml
# This config runs the code in my_method.py. Its path is from the folder that you run in.
name: compare
scan:
  synthetic: {kind: ellipsoids, seed: 402}
specimen: {shape: cylinder}
substructures: [1/4]
acquisition: {frequency: 500 kHz}
measurements: {noise: 1%}
sweep:
  inversion.method: [default, "examples/my_method.py:reconstruct"]
