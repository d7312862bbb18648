"""Sizes past which input is refused before anything is allocated."""

MAX_USERS = 1024
MAX_CELLS = 32
MAX_ANTENNAS = 16_384
MAX_PATHS = 1000
MAX_HORIZON = 100_000
MAX_ARRAY_BYTES = 16 * 2**30
"""For an array that must be read into memory. A `.npy` file is mapped, and may be any size."""
MAX_NESTING = 16
"""Levels of structs, cells and groups in a file."""
MAX_ITEMS = 1_000_000
"""Fields, cells and datasets in one variable of a file."""
