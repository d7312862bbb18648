"""Settings become jobs: `request` checks them, `entries` reads the agents, and `plan` makes each `job`."""
