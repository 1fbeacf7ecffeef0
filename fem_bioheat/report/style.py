"""Colours that mean the same in every picture. The colour maps of values are perceptually uniform."""

HEAT = "inferno"
COLD = "Blues_r"  # for a run that freezes
SIGNED = "RdBu_r"
REGIONS = "Set3"
ORGAN = "#a9705f"
TUMOUR = "#2ca25f"
VESSEL = "#3b8bd9"
LESION = "#f59e0b"
EDGE = "#5ee7f5"  # of the lesion, over HEAT
COLD_EDGE, COLD_ISOTHERM = "#e6550d", "#303030"  # of the lesion and of isotherms, over COLD
ICE = "#6baed6"
INJURY = "#b69cff"
ISOTHERM = "#c8c8c8"
LOWER, HIGHER = "#3b8bd9", "#d9663b"
METAL = "#d0d0d0"
SHAFT = "#404040"
# Stops of (margin in mm, colour). The colour leaps at 0 and at 5 mm.
MARGIN = ((-5, "#67001f"), (0, "#d7191c"), (0, "#f08c1e"), (5, "#fdf0a0"), (5, "#9ecae1"), (10, "#2166ac"))
