"""From a plan to Kubernetes objects and status, with no I/O."""
