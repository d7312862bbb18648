# The default recipe of ppo, from scratch, with and without its discount.
agents:
  - ppo
  - ppo,gamma=0,label=ppo-discount-0
  - admission
envs: [Streaming]
pretrained: false
seeds: 3
log_folder: runs/streaming-discount
