# The example. Every key is explained in voidwave's config/README.md; for a scan of your own,
# name, scan.path, scan.voxel_size and acquisition.frequency are enough.
name: cement
scan:
  path: resources/cement_128.tif
  voxel_size: 0.390625 mm # not its true size: this scales the scan to the paper's 50 mm
  smooth: 1.0
  threshold: 50
  voids: dark
specimen:
  shape: cylinder
  central_void: 4
substructures: [1/8, 1/4, 1/2, 1/1]
material: {density: 2700, wave_speed: 6000}
grid:
  spacing: 0.78125 mm
acquisition:
  frequency: 500 kHz
  cycles: 2
  duration: 33 us
  sources: {faces: [bottom], grid: [2, 2]}
  sensors: {faces: [top, bottom], grid: [17, 17]}
measurements:
  refinement: 2
  noise: 0.01
  seed: 0
inversion:
  recipe: default
  iterations: 40
solver: {backend: auto, precision: single, gradient: superposition}
evaluation:
  threshold: 0.5
