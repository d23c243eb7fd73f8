"""Lengths in the unknowns, as shares of their sizes. One meaning has one number."""

STRIDE = 0.1  # a long move that is still local
PUSH = 1e-2  # how far inside a limit a barrier starts, and a shake that leaves a saddle
SHORT = 1e-3  # a move over which a smooth function is a parabola, and its bend still shows
TOUCHING = 1e-5  # a limit this near leaves a step no room
HAIR = 1e-10  # a smaller gap is none
