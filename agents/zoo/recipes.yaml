# How each shipped policy differs from a default run.
ppo-SumRate: {n_timesteps: 1_000_000}
ppo-Proportional: {n_timesteps: 1_000_000}
ppo-Fair: {n_timesteps: 1_500_000}
ppo-MaxMin: {n_timesteps: 2_000_000}
ppo-Large: {n_timesteps: 1_000_000}
ppo-Overloaded: {n_timesteps: 1_500_000, width: 48}
ppo-Stale: {n_timesteps: 3_500_000, width: 48, learning_rate: 0.002}
ppo-Tracking: {n_timesteps: 1_300_000, validation_episodes: 48}
ppo-Urban: {n_timesteps: 1_200_000}
ppo-Cells: {n_timesteps: 1_000_000, variety: 0.375, width: 48}
ppo-Streaming: {n_timesteps: 2_400_000, variety: 0.35, width: 48, learning_rate: 0.004, noise: [0.4, 0.15], validation_episodes: 256, checkpoint_steps: 200_000}
ppo-general: {n_timesteps: 2_500_000, width: 48}
ppo-stock-Pilots: {n_timesteps: 200_000}
sac-SumRate: {}
sac-Proportional: {}
sac-Fair: {}
sac-MaxMin: {}
sac-Large: {}
sac-Overloaded: {}
sac-Stale: {}
sac-Tracking: {}
sac-Urban: {}
sac-Cells: {n_timesteps: 600_000, variety: 0.5}
backprop-Fair: {}
backprop-Subarrays: {}
backprop-Hybrid: {}
backprop-SumRate: {n_timesteps: 48_000}
backprop-Proportional: {n_timesteps: 48_000}
backprop-MaxMin: {n_timesteps: 48_000}
backprop-Large: {n_timesteps: 48_000}
backprop-Overloaded: {n_timesteps: 48_000}
backprop-Urban: {n_timesteps: 48_000}
backprop-Rayleigh: {n_timesteps: 48_000}
backprop-Stale: {n_timesteps: 48_000}
backprop-Pilots: {n_timesteps: 64_000, batch_size: 16, learning_rate: 0.004, other_slots: 0.4, checkpoint_steps: 8_000}
# The prior that the three rules on Pilots share.
adaptive-Pilots: {refit: true}
backprop-local-CellsMaxMin: {n_timesteps: 150_000, batch_size: 32}
