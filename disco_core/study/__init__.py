"""What was asked, and what was found: the home, the plan, the analysis and the report."""
