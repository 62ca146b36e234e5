# The paper's small acoustic case. Run it with the target `design`.
design:
  domain: {width: 9 m, height: 9 m, cells: 361, time_step: 34 us, duration: 61.2 ms} # 1800 steps
  source: {frequency: 650 Hz, cycles: 2}
  filter_radius: 1.5
  iterations: 300
