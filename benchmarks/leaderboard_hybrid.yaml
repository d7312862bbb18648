agents:
  - digital
  - joint
  - backprop
  - altmin
  - mo-altmin
  - omp
  - phased
  - backprop,pretrained=no,n_timesteps=0,label=backprop-untrained
  - altmin,baseband=fitted,label=altmin-fitted
  - omp,baseband=fitted,label=omp-fitted
  - gwo
  - random
envs: [Hybrid, Subarrays]
pretrained: true
seeds: 5
log_folder: runs/leaderboard-hybrid
