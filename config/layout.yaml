# Where twelve transducers go on a hub, and what they will miss: voidwave layout layout.yaml
name: seats
scan: {path: resources/hub.stl, unit: mm}
material: {density: 2700, wave_speed: 6000}
layout:
  transducers: 12
  size: 4 mm # the edge of each one's face
  flaw: 2 mm # the diameter of the void that is to be found
measurements: {noise: 0.01}
