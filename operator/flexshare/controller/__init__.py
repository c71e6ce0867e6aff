"""The running operator: watches, the loop of each PoP, writes and metrics."""
