format_version: 1
agent: pso
env: Fair
env_kwargs:
  users: 3
hyperparams:
  budget: 1100
  population: 53
  velocity_limit: 0.0719
  scale: squared
seed: 0
eval_episodes: 4
