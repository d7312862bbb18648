"""Runs the README's two agents, and takes its picture of TensorBoard: `python tools/tensorboard_picture.py`.

It needs Chromium on the PATH. Give it a folder of runs to show those, and run nothing.
"""

import contextlib
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

ROOT = Path(__file__).resolve().parents[1]
PICTURE = ROOT / "docs" / "images" / "tensorboard.png"
MARGIN = 16
HOST = "127.0.0.1"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def run_agents(folder: Path) -> Path:
    """Type the README's commands in a folder, and return their runs."""
    for agent in ("gwo", "ppo"):
        command = [sys.executable, str(ROOT / "train.py"), "--agent", agent, "--env", "Fair"]
        subprocess.run(command, cwd=folder, check=True)
    return folder / "runs"


@contextlib.contextmanager
def tensorboard(runs: Path) -> Iterator[str]:
    """The address of a TensorBoard that serves these runs."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    flags = ["--logdir", str(runs), "--host", HOST, "--port", str(port), "--load_fast", "false"]
    with subprocess.Popen([sys.executable, "-m", "tensorboard.main", *flags]) as server:
        try:
            while not listening(port):
                if server.poll() is not None:
                    sys.exit("TensorBoard did not start")
                time.sleep(0.2)
            yield f"http://{HOST}:{port}"
        finally:
            server.terminate()


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def photograph(page: Page, address: str) -> None:
    """The runs beside the chart of their scores, without smoothing."""
    page.goto(f"{address}/?smoothing=0&tagFilter=eval/score#timeseries")
    page.locator("scalar-card").get_by_text("Fair/ppo").first.wait_for()
    page.get_by_text("Enable step selection and data table").click()
    page.get_by_text("Ignore outliers in chart scaling").click()
    page.get_by_label("Close side pane").click()
    page.wait_for_timeout(2000)  # The chart is drawn anew.
    card = page.locator("scalar-card").first.bounding_box()
    width, height = card["x"] + card["width"] + MARGIN, card["y"] + card["height"] + MARGIN
    page.screenshot(path=PICTURE, clip={"x": 0, "y": 0, "width": width, "height": height})


if __name__ == "__main__":
    chromium = (
        shutil.which("chromium") or shutil.which("chromium-browser") or sys.exit("no Chromium on the PATH")
    )
    with tempfile.TemporaryDirectory() as scratch:
        runs = Path(sys.argv[1]) if sys.argv[1:] else run_agents(Path(scratch))
        with tensorboard(runs) as address, sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
            photograph(browser.new_page(viewport={"width": 1500, "height": 800}), address)
