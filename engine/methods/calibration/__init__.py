"""Thresholds from what they do: g_thy from `deleted`, and then g_act from `p_self`.

Where `exact` serves the model they are its roots. Otherwise a pilot finds an anchor near them, and
the T-cells of the cells themselves move it to the solution. Begin with `solving`.
"""
