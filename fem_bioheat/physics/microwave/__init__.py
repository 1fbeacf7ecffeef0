"""The field of a coaxial antenna in the body. The source that uses it is `physics.sources.microwave`.

grid        The rectangles of the antenna's own r-z plane
wave        The wave equation on them
materials   Each tissue's complex permittivity, as it heats
revolving   Between that plane and the body's mesh: the tissue one way, and the heat back
radiator    One antenna in the body, made of all these
"""
