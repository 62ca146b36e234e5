# The paper's large acoustic case: 5403 x 2703 cells with ghosts, and 17184 steps. Work for a GPU.
design:
  domain: {width: 18 m, height: 9 m, cells: 5401, time_step: 4.58 us, duration: 78.703 ms}
  source: {frequency: 5 kHz, cycles: 2}
  filter_radius: 1.5
  iterations: 300
  rate: 0.1
