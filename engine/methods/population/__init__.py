"""`is` where survival depends on more than one total: sample T-cells, and sum over what they meet.

Given a T-cell's rates, the law of the self total S over all presenting cells is computed on a
lattice. It gives d = P(S >= g_thy), the survival s = (1 - d)^rounds, and a = P(q S + F >= x). The
estimate is the ratio of the sums of w s a and of w s, where w undoes the choice of T-cells.

    repertoire   the T-cells' rates, and how they are chosen
    kernels      adding terms and lumps of small ones to a law
    recurrence   the law of what is shown of the pool, antigen by antigen
    transform    the same by a tilted transform, for a large pool
    responses    from rates to tails
    design       the step and the choice of T-cells, from the model alone
    sampler      from tails to the cells' tallies
    survival     from tails to the survival at many thresholds
"""
