# PPO's settings for RL Zoo. With `pip install rl_zoo3`, from the checkout:
#
#   python -m rl_zoo3.train --algo ppo --env fairbeam/FairGuided-v0 --gym-packages fairbeam.envs \
#       --conf-file examples/rl_zoo.yml [-n STEPS]
fairbeam/FairGuided-v0:
  policy: MlpPolicy
  n_timesteps: 15000
  n_envs: 8
  n_steps: 64
  batch_size: 256
  n_epochs: 5
  policy_kwargs:
    log_std_init: -1.5
