"""Memories, which generalise the derivative in time.

A memory is given by its symbol φ(s), which takes the place of s in the Laplace domain. The Caputo
derivative of order α has φ(s) = s^α.
"""
