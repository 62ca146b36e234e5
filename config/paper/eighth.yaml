# The paper's 1/8 at full size, on a generated specimen, with our recipe and 1% noise.
name: paper-eighth
scan:
  synthetic: {kind: irregular, seed: 0, voxels: 600}
specimen: {shape: cylinder, central_void: 16}
substructures: [1/8]
grid: {spacing: 0.0998 mm, time_step: 9 ns}
acquisition:
  frequency: 2 MHz
  duration: 11.7 us
  sensors: {grid: [33, 33]}
measurements: {noise: 0.01}
inversion: {recipe: default, iterations: 40}
