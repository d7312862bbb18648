"""Train or evaluate an agent: `python train.py --agent gwo`. The same as `fairbeam train`."""

import sys

try:
    from fairbeam.cli import main
except ModuleNotFoundError as error:
    sys.exit(f"{error}. Install FairBeam first: `pip install -e .`, or use `make run`.")

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
