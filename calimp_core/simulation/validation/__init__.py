"""The studies behind the manual's validation page."""
