"""Add reference equilibria. Usage: python -m karma_gym.nash.references NAME [NAME ...]"""

import sys

from karma_gym.nash.references import add_reference

if __name__ == "__main__":
    try:
        for name in sys.argv[1:]:
            print(f"wrote {add_reference(name)}")
    except ValueError as error:
        raise SystemExit(f"error: {error}") from None
    if len(sys.argv) == 1:
        raise SystemExit(__doc__)
