"""What the report's live map shows: places, the links between them, and their figures in each case."""
