"""From data to a saved model: `train`, `compile`, `evaluate`, and fitting for a job."""
