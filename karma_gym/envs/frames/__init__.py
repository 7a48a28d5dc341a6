"""What the environments render: a scene of the last epoch, as text or as a picture."""
