"""The Simulink model's open-loop results in the IWA Task Group's ring test of BSM2 (2011)."""

FILE_FLOWS = {"dynamic": 21_022.047, "constant": 20_648.361}
"""The mean flow (m3/d) of each official file, by which it is recognized, ..."""
FILE_QUALITIES = {"dynamic": 646.3312, "constant": 660.0271}
"""... and the sum of its mean concentrations and temperature."""

_OPEN = {
    "EQI": (5661.36, 4843.92),
    "IQI": (74783.31, 74746.12),
    "AE": (4000.0, 4000.0),
    "PE": (441.536, 441.558),
    "ME": (768.0, 768.0),
    "SP": (2651.87, 2683.00),
    "EC": (800.0, 800.0),
    "HE": (4177.31, 4179.81),
    "CH4": (1059.50, 1065.35),
    "CO2": (1527.53, 1535.41),
    "Q_gas": (2693.65, 2708.34),
    "OCI": (9208.17, 9266.44),
    "S_NH": (1.6491, 0.15845),
    "S_NO": (7.4746, 9.1948),
    "TN": (11.2040, 11.2468),
    "TSS": (15.8965, 14.326),
    "COD": (50.056, 47.838),
    "BOD5": (2.7663, 2.3404),
    "S_NH_95": (4.6523,),
    "TN_95": (15.131,),
    "TSS_95": (20.134,),
    "S_NH_time_above": (30.104,),
    "S_NH_spells": (171,),
    "TN_time_above": (0.396,),
    "TN_spells": (5,),
    "TSS_time_above": (1.438,),
    "TSS_spells": (12,),
    "COD_time_above": (0.219,),
    "COD_spells": (3,),
    "BOD5_time_above": (0.813,),
    "BOD5_spells": (8,),
}


def published(influent: str) -> dict[str, float]:
    """By the name of the plant's criterion."""
    column = list(FILE_FLOWS).index(influent)
    return {name: values[column] for name, values in _OPEN.items() if column < len(values)}
