"""Networks that train through the gradient of the rates. `agent.py` is the way in, and loads no torch."""
