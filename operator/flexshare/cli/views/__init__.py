"""What runs, or would run, arranged for people: as tables, an explanation, a diff or a page. No I/O."""
