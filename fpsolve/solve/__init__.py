"""The questions, answered by the Fokker–Planck equation: model → operator → result."""
