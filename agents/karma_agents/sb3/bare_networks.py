"""Telling the files of bare networks from damaged models and tables, without unpickling anything."""

import zipfile
from pathlib import Path

from karma_gym.files.atomic import PathLike

_HEAD = 1 << 20
"""The bytes of a pickle that are searched. Torch keeps the weights elsewhere in the file."""


def _description(path: PathLike) -> str | None:
    if Path(path).suffix.lower() == ".onnx" and Path(path).is_file():
        return "an ONNX network. Pass a function that runs it on a batch of observations"
    try:
        with zipfile.ZipFile(path) as archive:
            # A model that was cut short can open as one of the torch files inside it, which starts further in.
            if all(entry.header_offset for entry in archive.infolist()):
                return None
            names = {name.partition("/")[2]: name for name in archive.namelist()}
            with archive.open(names["data.pkl"]) as file:
                pickled = file.read(_HEAD)
    except (OSError, KeyError, zipfile.BadZipFile):
        return None
    if "constants.pkl" in names:
        return "a TorchScript module. Pass torch.jit.load(path)"
    if b"state_dict" in pickled and b"observation_space" in pickled:
        return (
            "a bare stable-baselines3 policy, from policy.save(). Open it with its own class, as in "
            "ActorCriticPolicy.load(path), and pass that; or pass the file from model.save()"
        )
    return "a file from torch.save(). Build your network, load the file into it, and pass the module"


def require_no_bare_network(path: PathLike) -> None:
    """Say what to do with a network's file, which holds too little to be scored as it is."""
    description = _description(path)
    if description:
        raise ValueError(f"{path} is {description}")
