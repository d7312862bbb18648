agents:
  - digital
  - backprop
  - adaptive
  - lmmse
  - sweep
  - ppo-stock
  - guess
  - backprop,pretrained=no,n_timesteps=0,label=backprop-untrained
envs: [Pilots]
pretrained: true
seeds: 3
sweep: {pilot_slots: [1, 2, 3, 4]}
log_folder: runs/leaderboard-pilots
