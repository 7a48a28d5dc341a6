"""Run folders of the RL Baselines3 Zoo, such as `logs/ppo/karma_gym-Bidder-v0_1`."""

import importlib.util
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium

from karma_agents import Agent, load_model
from karma_agents.sb3 import require_train_extra
from karma_experiments.inputs.user_code import make_importable
from karma_gym import Game, load_game
from karma_gym.files.text import read_text
from karma_gym.game.policy import require_same_game

_OUTPUTS = ("log", "render_mode")
"""These `env_kwargs` change nothing that the model sees, and scoring must not add to the run's log."""


def _settings_folder(folder: Path) -> Path:
    """The Zoo names it after the environment, as it does the final model beside it."""
    found = [path.parent for path in folder.glob("*/config.yml")]
    if len(found) == 1:
        return found[0]
    runs = sorted(
        path.parents[1] for pattern in ("*/*/config.yml", "*/*/*/config.yml") for path in folder.glob(pattern)
    )
    hint = f"name one of the runs inside it, such as {runs[-1]}" if runs else "name the file of a model or a table"
    raise ValueError(f"{folder} is a folder, and no run of the RL Zoo; {hint}")


@contextmanager
def _using(path: Path) -> Iterator[None]:
    """Whatever goes wrong with a file's content becomes one message that names it."""
    try:
        yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(
            f"{path} is damaged, or names something that is neither installed nor in the working folder ({cause})"
        ) from error


def _read_yaml(path: Path) -> dict[str, Any]:
    import yaml

    text = read_text(path)
    with _using(path):
        # The Zoo writes Python objects into these files. They are as much to be trusted as the model's pickles.
        return dict(yaml.load(text, Loader=yaml.UnsafeLoader))


def _wrapper(config: dict[str, Any], key: str) -> Callable[[Any], Any]:
    if not config.get(key):
        return lambda env: env
    if importlib.util.find_spec("rl_zoo3") is None:
        raise ValueError(f"the run has an {key}, which the Zoo must build: pip install rl_zoo3")
    from rl_zoo3.utils import get_wrapper_class

    return lambda env: get_wrapper_class(config, key)(env)


def _training_env(settings: Path, game: Game) -> Any:
    """One copy of the run's environment, with its wrappers in the Zoo's order."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    config = _read_yaml(settings / "config.yml")
    arguments = _read_yaml(settings / "args.yml")
    if not str(arguments.get("env")).endswith("karma_gym/Bidder-v0"):
        raise ValueError(f"{settings.parent} was trained in {arguments.get('env')}, and not in karma_gym/Bidder-v0")
    source = settings / ("args.yml" if arguments.get("env_kwargs") else "config.yml")
    with _using(source):
        given = dict(arguments.get("env_kwargs") or config.get("env_kwargs") or {})
    require_same_game(f"the run {settings.parent}", load_game(given.get("game", "paper")), game)
    options = {key: value for key, value in given.items() if key not in _OUTPUTS}
    options["game"] = game
    with _using(source):
        single = gymnasium.make("karma_gym/Bidder-v0", **options)

    wrap_single = _wrapper(config, "env_wrapper")
    wrap_vector = _wrapper(config, "vec_env_wrapper")
    with _using(settings / "config.yml"):
        env = wrap_vector(DummyVecEnv([lambda: wrap_single(single)]))
    statistics = settings / "vecnormalize.pkl"
    if statistics.is_file():
        with _using(statistics):
            env = VecNormalize.load(str(statistics), env)
    elif config.get("normalize"):
        raise ValueError(f"the run was trained under VecNormalize, and {statistics} is missing")
    with _using(settings / "config.yml"):
        return VecFrameStack(env, config["frame_stack"]) if config.get("frame_stack") else env


def zoo_agent(folder: Path, game: Game) -> Agent:
    """The run's final model, under the wrappers and the statistics that it was trained with."""
    settings = _settings_folder(folder)
    model = folder / f"{settings.name}.zip"
    if not model.is_file():
        raise ValueError(f"{folder} has no final model, {model.name}; has the run finished?")
    require_train_extra()
    make_importable(Path.cwd(), ())  # As it is under `python -m rl_zoo3.train`.
    env = _training_env(settings, game)
    return Agent(load_model(model), env=env)
