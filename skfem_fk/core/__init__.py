"""The equation as a sum of terms, its solution at complex z, and the measure of its error."""
