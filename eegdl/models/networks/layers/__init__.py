"""The layers that networks share, in plain PyTorch."""
