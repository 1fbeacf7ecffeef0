"""A patient's own anatomy: closed surfaces, label maps and STEP solids."""
