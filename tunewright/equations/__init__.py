"""The equation language: text, to syntax, to a checked system, to a CasADi graph."""
