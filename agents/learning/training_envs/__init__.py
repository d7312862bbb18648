"""The environments that PPO and SAC train on: features in, policy outputs out, and a shaped reward."""
