"""Reading what users type, and writing files whole or not at all."""
