"""Pure mathematics: integration rules, structures, decoders, the circuit and its queries."""
