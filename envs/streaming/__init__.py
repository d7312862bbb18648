"""The kind of task in which each user watches a video, and a frame counts only if all of it arrives in time."""
