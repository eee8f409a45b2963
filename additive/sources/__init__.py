"""Source separation: `finding/` decides which notes each source plays, and `extraction/` turns them into sound."""
