"""Reinforcement learners. They act in NumPy, and learn in TensorFlow."""
