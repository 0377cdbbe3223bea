"""The targeted sampler's scheme for large graphs, whose rungs need not overlap.

A large graph averages itself, so a few samples give a rung's mean energy precisely. The heat
capacity is then the slope of a curve through the rungs, and ln Z is its integral.
"""
