"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

GameOption = Annotated[str, Option("--game", metavar="NAME_OR_FILE", help="A preset, or a TOML or JSON file.")]
Out = Annotated[Path | None, Option(metavar="FOLDER", help="Where results go. By default, a new folder in runs/.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document in place of the tables.")]
Seed = Annotated[int, Option(help="The same seed gives the same results.")]
Steps = Annotated[int | None, Option(help="Agent-steps to learn from. By default, the tuned number.")]
Workers = Annotated[int | None, Option(min=1, max=1024, help="Local processes. By default, one for each core.")]
