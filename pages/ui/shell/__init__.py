"""What surrounds the pages: the server, the routing, the sidebar and the keeping of work."""
