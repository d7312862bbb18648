"""The kind of task in which the agent chooses the analog beams too: `rf="free"`."""
