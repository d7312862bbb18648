# The hyperparameters behind `tuned=yes`. `make tuned` writes this file.
budget: 1100
tasks:
  SumRate:
    pso: {population: 18, velocity_limit: 0.627, scale: squared}
    gwo: {population: 53, scale: squared}
    aco: {population: 23, archive: 10, locality: 1.63, scale: linear}
    cs: {population: 7, discovery: 0.197, levy_exponent: 1.228, signed: true, step_size: 0.0275, scale: squared}
    fa: {population: 63, absorption: 0.169, randomness: 0.94, scale: linear}
  Proportional:
    pso: {population: 15, velocity_limit: 0.0528, scale: squared}
    gwo: {population: 8, scale: linear}
    aco: {population: 25, archive: 8, locality: 0.245, scale: squared}
    cs: {population: 3, discovery: 0.258, levy_exponent: 1.504, signed: true, step_size: 0.0122, scale: squared}
    fa: {population: 19, absorption: 0.0706, randomness: 0.938, scale: squared}
  Fair:
    pso: {population: 19, velocity_limit: 0.134, scale: squared}
    gwo: {population: 5, scale: linear}
    aco: {population: 18, archive: 10, locality: 0.0551, scale: squared}
    cs: {population: 5, discovery: 0.216, levy_exponent: 1.357, signed: true, step_size: 0.0129, scale: squared}
    fa: {population: 38, absorption: 0.202, randomness: 0.891, scale: squared}
  MaxMin:
    pso: {population: 14, velocity_limit: 0.222, scale: squared}
    gwo: {population: 12, scale: squared}
    aco: {population: 17, archive: 9, locality: 0.0625, scale: squared}
    cs: {population: 5, discovery: 0.269, levy_exponent: 1.068, signed: true, step_size: 0.0108, scale: squared}
    fa: {population: 46, absorption: 0.129, randomness: 0.914, scale: squared}
  Large:
    pso: {population: 23, velocity_limit: 0.105, scale: squared}
    gwo: {population: 5, scale: linear}
    aco: {population: 13, archive: 7, locality: 0.295, scale: squared}
    cs: {population: 3, discovery: 0.163, levy_exponent: 1.31, signed: true, step_size: 0.0114, scale: squared}
    fa: {population: 30, absorption: 0.233, randomness: 0.912, scale: linear}
  Overloaded:
    pso: {population: 29, velocity_limit: 0.314, scale: squared}
    gwo: {population: 25, scale: linear}
    aco: {population: 11, archive: 9, locality: 0.977, scale: squared}
    cs: {population: 7, discovery: 0.547, levy_exponent: 1.021, signed: true, step_size: 0.011, scale: squared}
    fa: {population: 29, absorption: 0.0014, randomness: 0.941, scale: linear}
  Stale:
    pso: {population: 130, velocity_limit: 0.0752, scale: squared}
    gwo: {population: 87, scale: linear}
    aco: {population: 87, archive: 4, locality: 1.89, scale: linear}
    cs: {population: 27, discovery: 0.464, levy_exponent: 1.188, signed: false, step_size: 0.0643, scale: linear}
    fa: {population: 148, absorption: 0.16, randomness: 0.701, scale: squared}
  Tracking:
    pso: {population: 130, velocity_limit: 0.0752, scale: squared}
    gwo: {population: 192, scale: linear}
    aco: {population: 20, archive: 10, locality: 3.24, scale: linear}
    cs: {population: 37, discovery: 0.475, levy_exponent: 1.058, signed: false, step_size: 0.144, scale: linear}
    fa: {population: 84, absorption: 0.136, randomness: 0.888, scale: linear}
  Urban:
    pso: {population: 19, velocity_limit: 0.106, scale: squared}
    gwo: {population: 7, scale: linear}
    aco: {population: 18, archive: 9, locality: 0.123, scale: squared}
    cs: {population: 4, discovery: 0.163, levy_exponent: 1.256, signed: true, step_size: 0.0159, scale: squared}
    fa: {population: 46, absorption: 0.129, randomness: 0.914, scale: squared}
