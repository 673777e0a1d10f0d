"""The paper's evaluation: its experiments, figures, claims and the report that holds them."""
