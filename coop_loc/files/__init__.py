"""Team files, tables, bags, tracks and the report."""
