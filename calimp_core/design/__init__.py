"""The sample: its design, who responded, and the design variance."""
