"""What sets up and runs Stable-Baselines3's algorithms. Importing these modules loads torch."""
