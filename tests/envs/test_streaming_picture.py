"""The picture of `Streaming`, read back from its pixels."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import ImageColor
from playing import vector
from scipy import ndimage

from fairbeam.envs import TASKS, FairBeamEnv, Task, register_task
from fairbeam.envs.streaming import picture

SMALL = {"users": 5, "antennas": (4, 4), "chains": 4, "horizon": 20, "frame_slots": 5, "deadline_slots": 4}
SMALL |= {"load": 1}
PLOT = np.s_[picture._TOP :, picture._LEFT : picture._RIGHT]


def started(mode="rgb_array", task="Streaming", **options):
    env = FairBeamEnv(task, mode, **SMALL | options)
    return env, env.reset(seed=1)[0]


def step(env):
    return env.step(np.ones(env.action_space.shape))[4]


def shapes(image, colour):
    """The row and the first and last column of each bar of a colour, with the line of the present taken out."""
    plot = image[PLOT]
    present = (plot[:300] == ImageColor.getrgb(picture._INK)).all((0, 2))
    mask = (plot == ImageColor.getrgb(colour)).all(-1)
    for column in np.flatnonzero(present[:-3]):
        mask[:, column] = mask[:, column - 1] & mask[:, column + 2]
    boxes = ndimage.find_objects(ndimage.label(mask, np.ones((3, 3)))[0])
    bars = [(rows, across) for rows, across in boxes if rows.stop - rows.start > 30]  # Crosses are lower.
    return sorted((rows.start // (384 // 5), across.start, across.stop) for rows, across in bars)


@pytest.mark.parametrize("horizon", [20, 100])
def test_each_frame_is_a_bar_from_its_arrival_to_its_deadline_in_its_users_row(monkeypatch, horizon):
    written = []
    monkeypatch.setattr(picture, "_write", lambda draw, at, text, *style: written.append(text))
    env, observation = started(horizon=horizon)
    strongest_first = np.argsort(-env.problem.snr_db(env.problem.rows(observation))[0]).tolist()
    infos = [step(env) for _ in range(horizon)]
    offered, delivered = (np.array([info[key] for info in infos]) for key in ("offered", "delivered"))
    span = min(horizon, 40)
    expected = {True: [], False: []}
    for slot, user in np.argwhere(offered):
        left, right = (np.array([slot, slot + 4]) - (horizon - span)) * 800 / span
        if right > 0:
            whole = delivered[slot : slot + 4, user].any()
            expected[whole].append((strongest_first.index(user), max(left, 0), right - 2))
    image = env.render()
    for whole, state in ((True, "delivered"), (False, "dropped")):
        assert expected[whole]
        np.testing.assert_allclose(shapes(image, picture.LOOKS[state].edge), sorted(expected[whole]))
    got, came = np.count_nonzero(delivered, axis=0), np.count_nonzero(offered, axis=0)
    assert f"Video frames so far: {got.sum()} delivered, {(came - got).sum()} dropped" in written
    assert [text for text in written if " of " in text and text[0].isdigit()] == [
        f"{got[user]} of {came[user]}" for user in strongest_first
    ]


def test_a_bar_fills_with_the_share_that_is_sent():
    env, observation = started()
    order = np.argsort(-env.problem.snr_db(env.problem.rows(observation))[0])
    seen = 0
    for _ in range(20):
        observation = env.step(np.ones(10))[0]
        frames = env.problem.frames(env.problem.rows(observation))
        left, size = frames.left[0, order], frames.size[0, order]
        widths = np.zeros(5)
        for row, start, stop in shapes(env.render(), picture.LOOKS["filling"].fill):
            widths[row] += stop - start
        np.testing.assert_allclose(widths, 157 * (size - left) / np.maximum(size, 1e-9), atol=3)
        seen += np.count_nonzero(widths > 20)
    assert seen > 5


def test_the_states_differ_in_grey():
    greys = sorted(ImageColor.getcolor(look.fill, "L") for look in picture.LOOKS.values())
    assert np.diff([*greys, 255]).min() > 35


@pytest.mark.parametrize(
    "options",
    [
        {"users": 1},
        {"users": 2, "baseband": "matrix", "csi_error_db": -10},
        {"users": 100},
        {"users": 300},
        {"horizon": 100_000},
        {"horizon": 100_000, "frame_slots": 50_000, "deadline_slots": 1},
        {"horizon": 2, "frame_slots": 1, "deadline_slots": 1},
    ],
    ids=str,
)
def test_pictures_have_one_size_that_a_video_can_take(options):
    env, _ = started(**options)
    images = [env.render()]
    for _ in range(2):
        step(env)
        images.append(env.render())
    ((height, width, colours),) = {image.shape for image in images}
    assert (height % 16, width % 16, colours, images[0].dtype) == (0, 0, 3, np.uint8)
    env.reset(seed=1)
    np.testing.assert_array_equal(env.render(), images[0])


def test_gymnasium_collects_a_picture_of_each_slot():
    env = gym.wrappers.RenderCollection(gym.make("fairbeam/Streaming-v0", render_mode="rgb_array", **SMALL))
    env.reset(seed=0)
    for _ in range(20):
        step(env)
    images = env.render()
    assert len({image.tobytes() for image in images}) == 21


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_has_the_pictures_of_single_environments(mode):
    options = SMALL | {"horizon": 8, "render_mode": "rgb_array"}
    native = vector("Streaming", 3, autoreset_mode=mode, **options)
    theirs = vector(
        "Streaming", 3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **options
    )
    for env in (native, theirs):
        env.reset(seed=[None, 1, 2])
    for _ in range(11):
        for env in (native, theirs):
            step(env)
        native = pickle.loads(pickle.dumps(native))
        np.testing.assert_array_equal(native.render()[1:], theirs.render()[1:])


def test_a_window_shows_the_same_picture_and_closes():
    before = pyplot.get_fignums()
    (shown, _), (drawn, _) = started("human"), started()
    assert shown.render() is None
    for _ in range(3):
        step(shown)
        step(drawn)
    (number,) = set(pyplot.get_fignums()) - set(before)
    np.testing.assert_array_equal(
        np.array(pyplot.figure(number).canvas.buffer_rgba())[..., :3], drawn.render()
    )
    shown.close()
    assert pyplot.get_fignums() == before


@pytest.mark.parametrize("mode", [None, "rgb_array"])
def test_what_it_keeps_does_not_grow_with_the_slots(mode):
    env, _ = started(mode, horizon=1000)
    sizes = []
    for slots in (50, 500):
        for _ in range(slots):
            step(env)
        sizes.append(len(pickle.dumps(env)))
    assert sizes[1] < sizes[0] + 300


def test_nothing_that_draws_is_loaded_without_a_render_mode():
    code = (
        f"import sys; from fairbeam.envs import FairBeamEnv; env = FairBeamEnv('Streaming', **{SMALL}); env.reset();"
        "print(env.render(), {'PIL', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["None", "set()"]


def test_a_subclass_may_draw_its_own_picture():
    class Red(TASKS["Streaming"].kind):
        def picture(self, figure, index, action, rates):
            figure.set_facecolor("red" if rates.shape == (1, 5) else "white")

    register_task("Red", Task("Its own picture", {}, kind=Red))
    env, _ = started(task="Red")
    step(env)
    assert (env.render() == (255, 0, 0)).all()
