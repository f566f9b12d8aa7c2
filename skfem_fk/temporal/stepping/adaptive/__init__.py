"""The method `Adaptive`: Radau IIA steps with error control."""
