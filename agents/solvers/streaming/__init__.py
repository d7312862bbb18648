"""Rules for video frames with deadlines."""
