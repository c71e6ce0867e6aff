"""The `flexshare` command, which is also `kubectl flexshare`."""
