"""Channels drawn by Sionna: TR 38.901 and ray tracing. Sionna itself loads only when a sampler is made."""
