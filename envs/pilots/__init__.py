"""The kind of task in which the agent has to measure the channel through its beams."""
