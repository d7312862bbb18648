agents:
  - ppo
  - admission
  - guess
  - earliest-deadline,exponent=0.5,label=earliest-deadline-tuned
  - max-weight
envs: [Streaming]
pretrained: true
seeds: 3
sweep: {load: [1, 1.5, 2, 2.5, 3]}
log_folder: runs/streaming-loads
