# From a CAD model to a detection curve: six copies of a hub, each with twelve flaws of its own.
name: hub
scan:
  path: resources/hub.stl
  unit: mm # STL states none
flaws:
  random: {shape: ball, count: 12, diameter: [0.8 mm, 3 mm], seed: 0}
  specimens: 6
material: {density: 2700, wave_speed: 6000}
acquisition:
  frequency: 500 kHz
measurements:
  noise: 0.01
