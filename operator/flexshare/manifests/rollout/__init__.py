"""Make before break: from a plan and what runs now, the next writes. It remembers nothing, so any step can resume."""
