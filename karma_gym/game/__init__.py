"""What a game is: its parameters, its rules, the presets and game files."""
