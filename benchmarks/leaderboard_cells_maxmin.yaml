agents:
  - central
  - backprop-local
  - quota
  - leakage
  - backprop-local,pretrained=no,n_timesteps=0,label=backprop-local-untrained
  - wmmse
  - gwo
  - guess
  - uniform
  - selfish
envs: CellsMaxMin
pretrained: true
seeds: 5
log_folder: runs/leaderboard-cells-maxmin
