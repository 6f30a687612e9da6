"""The PSRO loop, its meta-game and its metrics."""
