"""The biology. Section and equation numbers are those of Lipsmeier and Baake's paper.

Read `parameters`, then the three ingredients of one antigen's signal (`dwell`, `stimulation` and
`copies`), and then `system`, which adds the signals up. `selection` is the thymus.
"""
