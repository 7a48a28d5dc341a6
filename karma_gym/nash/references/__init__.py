"""The reference equilibria of the presets and of the suites' games, which are the same in every release.

A game can have several equilibria, and a change to the solver could switch it from one to another. That would move
every score. So the games that come with the package are scored against the files in this folder.

To add one for a new preset or suite, run `python -m karma_gym.nash.references NAME`. A released file never changes.
"""

from karma_gym.nash.references.store import reference_equilibrium, reference_equilibrium_quietly

__all__ = ["reference_equilibrium", "reference_equilibrium_quietly"]
