# The paper's four inversions, with its numbers. This is work for a GPU or a cluster: see
# `voidwave plan`. The paper's scan is not public, so the specimen is generated. To use
# a scan of your own, add a second config with `scan: {synthetic: null, path: ...}`.
name: paper
scan:
  synthetic: {kind: irregular, seed: 0, voxels: 600}
specimen: {shape: cylinder, central_void: 16}
substructures: [1/8, 1/4, 1/2, 1/1]
material: {density: 2700, wave_speed: 6000}
grid:
  spacing: 0.0998 mm # 501 cells across; the paper's 503 include two ghost cells
  time_step: 9 ns
acquisition:
  frequency: 2 MHz
  cycles: 2
  duration: [11.7 us, 21.6 us, 34.2 us, 64.8 us] # 1300, 2400, 3800 and 7200 steps
  sources: {faces: [bottom], grid: [2, 2]}
  sensors: {faces: [top, bottom], grid: [33, 33]}
measurements: {refinement: 2}
inversion:
  recipe: paper
  iterations: [200, 200, 100, 10]
evaluation: {threshold: 0.1}
