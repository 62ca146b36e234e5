# The paper's four inversions and its recipe, on a generated specimen, small enough for a laptop:
# a quarter of the frequency, 15 cells per wavelength in place of 30, and fewer iterations.
name: paper-reduced
scan:
  synthetic: {kind: irregular, seed: 0, voxels: 192}
specimen: {shape: cylinder, central_void: 4}
substructures: [1/8, 1/4, 1/2, 1/1]
grid: {spacing: 0.78125 mm}
acquisition:
  frequency: 500 kHz
  duration: [11.7 us, 21.6 us, 34.2 us, 64.8 us]
  sensors: {grid: [17, 17]}
inversion:
  recipe: paper
  iterations: [100, 100, 50, 10]
evaluation: {threshold: 0.1}
