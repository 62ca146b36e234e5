# The example with shear and surface waves, as in a real part. At half the frequency, the shear
# wave is as long as the pressure wave of the scalar example.
name: cement-elastic
physics: elastic
scan:
  path: resources/cement_128.tif
  voxel_size: 0.390625 mm # not its true size: this scales the scan to 50 mm
  smooth: 1.0
  threshold: 50
  voids: dark
specimen:
  shape: cylinder
  central_void: 4
substructures: [1/4]
material: {density: 2700, wave_speed: 6000, shear_speed: 3100} # aluminium's
grid:
  spacing: 0.78125 mm
acquisition:
  frequency: 250 kHz
  sources: {faces: [bottom], grid: [2, 2]}
  sensors: {faces: [top, bottom], grid: [17, 17]}
