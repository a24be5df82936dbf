"""Imputation: methods as linear operators, their hierarchy and models, and multiple imputation."""
