"""What `coop-loc check` finds in sources and bags."""
