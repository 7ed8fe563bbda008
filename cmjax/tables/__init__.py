"""What users do with a table: filling, outliers, rules, entities and synthesis."""
