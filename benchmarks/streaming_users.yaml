agents: [ppo, admission, guess]
envs: [Streaming]
pretrained: true
seeds: 3
sweep: {users: [16, 32]}
log_folder: runs/streaming-users
