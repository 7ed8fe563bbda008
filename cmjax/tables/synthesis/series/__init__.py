"""A series is drawn as a calendar, a path for its numbers, and the model's rows along that path."""
