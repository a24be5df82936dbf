"""Matrix tools that know nothing of surveys."""
