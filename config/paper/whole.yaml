# The paper's four substructures at 2 MHz, with its transducers and durations, our recipe and 1%
# noise. The paper's scan is not public, so the specimen is generated. The signals are simulated on
# the paper's own grid, and the picture is on one twice as coarse.
name: paper-whole
scan:
  synthetic: {kind: irregular, seed: 2612, voxels: 600}
specimen: {shape: cylinder, central_void: 8}
substructures: [1/8, 1/4, 1/2, 1/1]
material: {density: 2700, wave_speed: 6000}
grid: {spacing: 0.1996 mm, time_step: 18 ns}
acquisition:
  frequency: 2 MHz
  cycles: 2
  duration: [11.7 us, 21.6 us, 34.2 us, 64.8 us]
  sources: {faces: [bottom], grid: [2, 2]}
  sensors: {faces: [top, bottom], grid: [33, 33]}
measurements: {refinement: 2, noise: 0.01}
