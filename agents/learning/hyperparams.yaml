# Tuned on validation channels. Later entries override earlier ones: `shared` default, the agent's default,
# `shared` for the task, the agent's for the task.
shared:
  default:
    policy: equivariant
    scale: decibel
    powers: duality
    width: 32
    layers: 3
    passes: 1
    couplings: 1
    leakage: 0.85
    prior_slots: 20.0
    sized: false
    variety: 0.0
    gamma: 0.0
    learning_rate: 0.003
    validation_episodes: 512
    checkpoint_steps: 100_000
    device: cpu
  Stale:
    powers: corrected
    couplings: 2
  Tracking:
    powers: corrected
    couplings: 2
    passes: 7
    leakage: 1.7
    learning_rate: 0.0007
    n_envs: 256
    batch_size: 256
    validation_episodes: 16
  Cells: &cells
    sized: true
    validation_episodes: 96
  CellsMaxMin: *cells

ppo:
  default: &ppo
    n_timesteps: 600_000
    n_envs: 512
    n_steps: 1
    batch_size: 512
    n_epochs: 1
    clip_range: 0.2
    gae_lambda: 0.7
    noise: [0.04, 0.008]
  MaxMin:
    noise: [0.02, 0.003]
  Overloaded:
    noise: [0.15, 0.03]
  Stale:
    noise: [0.02, 0.015]
  Tracking:
    n_timesteps: 300_000
    noise: [0.04, 0.02]
  Cells: &ppo_cells
    n_timesteps: 300_000
    n_envs: 384
    batch_size: 384
    noise: [0.08, 0.03]
  CellsMaxMin: *ppo_cells
  Streaming:
    n_timesteps: 600_000
    gamma: 0.99
    couplings: 2
    n_envs: 192
    n_steps: 16
    batch_size: 128
    n_epochs: 1
    learning_rate: 0.006
    noise: [0.4, 0.2]
    validation_episodes: 64

ppo-general:
  default:
    <<: *ppo
    hints: true
    passes: 7
    couplings: 2
    noise: [0.05, 0.004]
    checkpoint_steps: 250_000

sac:
  default:
    n_timesteps: 300_000
    n_envs: 256
    batch_size: 256
    buffer_size: 50_000
    gradient_steps: 1
    noise: [0.06, 0.02]
  Tracking:
    n_timesteps: 150_000
    passes: 1
    learning_rate: 0.003
  Cells: &sac_cells
    n_timesteps: 100_000
    n_envs: 96
    batch_size: 128
    buffer_size: 10_000
    noise: [0.08, 0.03]
  CellsMaxMin: *sac_cells
  Streaming:
    n_timesteps: 300_000
    gamma: 0.9
    couplings: 2
    n_envs: 96
    batch_size: 128
    buffer_size: 20_000
    learning_rate: 0.002
    noise: [0.25, 0.15]
    validation_episodes: 64

# These share `stock` in place of `shared`. The rates and the discount are Stable-Baselines3's defaults.
stock:
  default: {gamma: 0.99, validation_episodes: 512, checkpoint_steps: 100_000, device: cpu}
  Tracking: {validation_episodes: 16}
  Cells: {validation_episodes: 96}
  CellsMaxMin: {validation_episodes: 96}
  Streaming: {validation_episodes: 32}
  Pilots: {validation_episodes: 256} # The reward comes at the last step, so keep gamma near 1.

ppo-stock:
  shares: stock
  default: {n_timesteps: 100_000, learning_rate: 0.0003}

sac-stock:
  shares: stock
  default: {n_timesteps: 10_000, learning_rate: 0.0003}

td3:
  shares: stock
  default: {n_timesteps: 10_000, learning_rate: 0.001, action_noise: 0.1}

a2c:
  shares: stock
  default: {n_timesteps: 100_000, learning_rate: 0.0007}

backprop-local:
  shares: backprop-local
  default:
    n_timesteps: 24_000
    width: 32
    layers: 2
    passes: 4
    batch_size: 16
    learning_rate: 0.008
    training_alpha: 30.0
    validation_episodes: 256
    checkpoint_steps: 100_000
    device: cpu

backprop:
  shares: backprop
  default:
    n_timesteps: 120_000
    width: 32
    layers: 2
    passes: 3
    ascent_steps: 16
    vertical_modes: 8
    turn: 0.08
    other_slots: 0
    batch_size: 64
    learning_rate: 0.005
    validation_episodes: 512
    checkpoint_steps: 100_000
    device: cpu
  Subarrays: &beams
    n_timesteps: 6_400
    layers: 1
    passes: 2
    batch_size: 16
    learning_rate: 0.01
    validation_episodes: 128
  Hybrid:
    <<: *beams
    n_timesteps: 2_400
    ascent_steps: 12
    batch_size: 8
    learning_rate: 0.02
    validation_episodes: 64
  Pilots:
    n_timesteps: 2_400
    width: 128
    layers: 1
    passes: 2
    batch_size: 8
    learning_rate: 0.005
    validation_episodes: 64
