# What `fairbeam tune` tries for each agent, in the form of a file for --space. Each range holds the default.
pso: &swarm
  population: {low: 5, high: 200, log: true}
  velocity_limit: {low: 0.02, high: 1, log: true}
  scale: [linear, squared, decibel]
pso-pa: *swarm
gwo:
  population: {low: 5, high: 200, log: true}
  scale: [linear, squared, decibel]
aco:
  population: {low: 10, high: 200, log: true}
  archive: {low: 2, high: 10} # It may not exceed the population.
  locality: {low: 0.05, high: 5, log: true}
  scale: [linear, squared, decibel]
cs:
  population: {low: 3, high: 100, log: true}
  discovery: {low: 0.05, high: 0.95}
  levy_exponent: {low: 1, high: 1.99}
  signed: [false, true]
  step_size: {low: 0.01, high: 0.5, log: true}
  scale: [linear, squared, decibel]
fa:
  population: {low: 9, high: 200, log: true}
  absorption: {low: 0.001, high: 3, log: true}
  randomness: {low: 0.6, high: 1}
  scale: [linear, squared, decibel]

ppo: &ppo
  learning_rate: {low: 0.0003, high: 0.02, log: true}
  width: [16, 32, 48, 64]
  layers: {low: 1, high: 4}
  n_epochs: {low: 1, high: 4}
  clip_range: {low: 0.1, high: 0.4}
ppo-general: *ppo
sac:
  learning_rate: {low: 0.0003, high: 0.02, log: true}
  width: [16, 32, 48, 64]
  layers: {low: 1, high: 4}
  gradient_steps: {low: 1, high: 4}
backprop:
  learning_rate: {low: 0.0005, high: 0.05, log: true}
  width: [16, 32, 48, 64, 128]
  layers: {low: 1, high: 4}
  passes: {low: 1, high: 6}
backprop-local:
  learning_rate: {low: 0.0005, high: 0.05, log: true}
  passes: {low: 1, high: 6}
  training_alpha: {low: 5, high: 200, log: true}
ppo-stock: &stock
  learning_rate: {low: 0.00003, high: 0.01, log: true}
  gamma: [0, 0.5, 0.9, 0.99]
sac-stock: *stock
a2c: *stock
td3:
  <<: *stock
  action_noise: {low: 0.01, high: 0.5, log: true}

sweep: &rule
  iterations: {low: 5, high: 500, log: true}
  turn: {low: 0, high: 0.3}
lmmse: *rule
adaptive: *rule
wmmse:
  weight_step: {low: 0.02, high: 1, log: true}
robust:
  leakage: {low: 0.1, high: 5, log: true}
  spare: [spread, weakest, cheapest]
scheduler:
  leakage: {low: 0.1, high: 5, log: true}
  spare: [spread, weakest, cheapest]
  prior_slots: {low: 1, high: 200, log: true}
admission: # Its other terms are fitted by benchmarks/tune_admission.py.
  most_power: {low: 0.5, high: 1}
  hopeless: {low: -2, high: 1}
earliest-deadline: &weighted
  exponent: {low: 0, high: 4}
max-weight: *weighted
quota: # Its other terms are fitted by benchmarks/tune_quota.py.
  rounds: {low: 2, high: 32, log: true}
  stiffness: {low: 0.5, high: 10, log: true}
  backoff: {low: 0, high: 3}
leakage: # Its many other terms are fitted by benchmarks/tune_leakage.py.
  rounds: {low: 2, high: 32, log: true}
  most_alpha: {low: 1, high: 20, log: true}
