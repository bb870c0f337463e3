"""`is` where survival depends on more than one total: sample T-cells, and sum over what they meet.

Given a T-cell's rates, the law of the self total S over all presenting cells is computed on a
lattice. It gives the survival s = P(S < g_thy)^rounds, and a = P(q S + F >= x). The estimate is the
ratio of the sums of w s a and of w s, where w undoes the choice of T-cells.

    atoms, pool   the rates that a T-cell can have
    repertoire    drawing T-cells; `aiming` says which to favour
    lumps         single terms and lumps of small ones on the lattice
    lifelong      the law of what every presenting cell shows
    recurrence    the law of what it shows of the pool, antigen by antigen
    transform     the same by a tilted transform, where many antigens count
    responses     from rates to both tails of S, and to s
    readouts      from tails to a
    design        the step and the choice of T-cells, from the model alone
    bias          the lattice's error, as far as it shows without sampling
    sampler       from s and a to the cells' tallies
    survival      the survival at many thresholds
"""
