agents:
  - central
  - wmmse
  - ppo
  - sac
  - leakage
  - gwo
  - guess
  - ppo,pretrained=no,n_timesteps=0,label=ppo-untrained
  - pso
  - uniform
  - selfish
  - random
envs: Cells
pretrained: true
seeds: 5
log_folder: runs/leaderboard-cells
