"""From resources to a plan: the one path that the operator and the command both take."""
