"""`is` where survival depends on more than one total: sample T-cells, and sum over what they meet.

Given a T-cell's rates, the law of the self total S over all presenting cells is computed on a
lattice. It gives the survival s = P(S < g_thy)^rounds, and a = P(q S + F >= x). The estimate is the
ratio of the sums of w s a and of w s, where w undoes the choice of T-cells. Begin with `sampler`.
"""
