agents: [guess, ppo-stock, sac-stock, td3, a2c]
envs: Fair
seeds: 3
log_folder: runs/stock
