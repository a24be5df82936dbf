"""Files for secondary users: calibrated imputation, and inference without flags."""
