"""Colours that mean the same in every picture. Those of values are perceptually uniform."""

HEAT = "inferno"
SIGNED = "RdBu_r"
REGIONS = "Set3"
ORGAN = "#a9705f"
TUMOUR = "#2ca25f"
VESSEL = "#3b8bd9"
LESION = "#f59e0b"
EDGE = "#5ee7f5"  # of the lesion, over HEAT
ISOTHERM = "#c8c8c8"
LOWER, HIGHER = "#3b8bd9", "#d9663b"
METAL = "#d0d0d0"
SHAFT = "#404040"
