"""braid: exact paths, dealt evenly, and weighed by what each host learns of each link."""
