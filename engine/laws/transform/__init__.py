"""Totals by FFT of tilted terms: right near one threshold, however rough the law."""
