agents: [duality, wmmse, ppo-general, backprop, gwo, uniform, rzf, zf, mrt]
envs: Rayleigh
pretrained: true
seeds: 5
log_folder: runs/leaderboard-rayleigh
