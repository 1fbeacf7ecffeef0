"""Colours that mean the same in every picture."""

HEAT = "inferno"
SIGNED = "RdBu_r"
ORGAN = "#a9705f"
TUMOUR = "#2ca25f"
VESSEL = "#3b8bd9"
LESION = "#f59e0b"
EDGE = "#5ee7f5"  # of the lesion, over HEAT
LOWER, HIGHER = "#3b8bd9", "#d9663b"
METAL = "#d0d0d0"
SHAFT = "#404040"
