"""The command line, reports, sweeps and the case study. From Python, use `compare` and `plots`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from karma_experiments.comparison import compare

__all__ = ["compare"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Load `compare` on first use, so that the command line starts quickly."""
        if name != "compare":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from karma_experiments.comparison import compare

        return compare
