# An example with shear and surface waves, as in a real part: the upper quarter of a generated
# aluminium cylinder with a few voids. At 250 kHz the shear wave is 12 mm long.
name: elastic
physics: elastic
scan:
  synthetic: {kind: ellipsoids, seed: 402}
specimen: {shape: cylinder}
substructures: [1/4]
material: {density: 2700, wave_speed: 6000, shear_speed: 3100}
grid:
  spacing: 0.78125 mm
acquisition:
  frequency: 250 kHz
  sources: {faces: [bottom], grid: [2, 2]}
  sensors: {faces: [top, bottom], grid: [17, 17]}
measurements: {noise: 1%}
inversion: {iterations: 30}
