# The example's scan with the paper's recipe beside ours, each at the paper's threshold and at ours.
# Run it in the folder that has resources/: the checkout, or one made by `voidwave init`.
name: cement-recipes
scan:
  path: resources/cement_128.tif
  voxel_size: 0.390625 mm # not its true size: this scales the scan to the paper's 50 mm
  smooth: 1.0
  threshold: 50
specimen: {shape: cylinder, central_void: 4}
substructures: [1/8, 1/4, 1/2, 1/1]
grid: {spacing: 0.78125 mm}
acquisition: {frequency: 500 kHz, duration: 33 us}
measurements: {noise: 0.01}
evaluation: {truth: grid}
sweep:
  inversion.recipe: [paper, default]
  evaluation.threshold: [0.1, 0.5]
