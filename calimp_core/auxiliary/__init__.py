"""From model text and population totals to the auxiliary vector."""
