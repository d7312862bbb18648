"""The agents that learn. Only `policies/` and `trainers/` load torch, and they are imported when needed."""
