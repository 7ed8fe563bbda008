"""The one way from a real table to an output, a report or a saved model.

`admission.admit` decides what may be shown, and the other modules are its parts. The writer sees
only the resulting `Release`, so what is not let through here cannot be written.
"""
