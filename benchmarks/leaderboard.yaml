agents:
  - duality
  - wmmse
  - ppo
  - sac
  - ppo-general
  - backprop
  - gwo
  - pso
  - aco
  - cs
  - fa
  - gwo,tuned=yes,label=gwo-tuned
  - pso,tuned=yes,label=pso-tuned
  - aco,tuned=yes,label=aco-tuned
  - pso-pa
  - guess
  - rzf
  - mrt
  - uniform
  - random
envs: [SumRate, Proportional, Fair, MaxMin, Large, Overloaded, Urban]
pretrained: true
seeds: 5
log_folder: runs/leaderboard
