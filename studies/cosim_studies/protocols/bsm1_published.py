"""The results of the Simulink model in Alex et al. (2008), appendices 4 and 5, from public transcriptions."""

FILE_FLOWS = {"dry": 18_446.33, "rain": 21_319.75, "storm": 19_744.72}
"""The mean flow (m3/d) of each official file, by which it is recognized."""

_OPEN = {
    "EQI": (6690.1066, 8951.3288, 8197.7197),
    "IQI": (52081.3952, 52081.3952, 54061.497),
    "AE": (3341.3867, 3341.3867, 3341.3867),
    "PE": (388.17, 388.17, 388.17),
    "SP": (2435.6901, 2353.0104, 2607.4907),
    "OCI": (16148.0073, 15734.6089, 17007.0104),
    "S_NH": (4.7589, 5.0085, 5.681),
    "TN": (15.5686, 14.3394, 15.326),
    "TSS": (12.9917, 16.1579, 15.1739),
    "COD": (48.2958, 45.5175, 47.6511),
    "S_NO": (8.8238,),
    "TKN": (6.7448,),
    "BOD5": (2.7746,),
    "S_NH_95": (8.8818, 9.4978, 10.1872),
    "TN_95": (18.5332, 17.8121, 18.9449),
    "TSS_95": (15.7415, 21.6824, 20.7485),
    "S_NH_time_above": (4.375, 4.4375, 4.625),
    "TN_time_above": (0.57292, 0.32292, 0.64583),
}
_CLOSED = {
    "EQI": (6123.0182, 8184.7263, 7220.7241),
    "IQI": _OPEN["IQI"],
    "AE": (3698.3438, 3671.3519, 3720.9173),
    "PE": (241.0305, 285.264, 265.1984),
    "SP": (2440.6057, 2357.5863, 2605.4902),
    "OCI": (16382.4027, 15984.5473, 17253.5665),
    "S_NH": (2.5392, 3.226, 3.0622),
    "TN": (16.9245, 14.7465, 15.8676),
    "TSS": (13.0038, 16.1768, 15.2737),
    "COD": (48.2201,),
    "S_NO": (12.4199,),
    "TKN": (4.5046,),
    "BOD5": (2.7568,),
    "S_NH_95": (7.3902, 8.0395, 7.8033),
    "TN_95": (20.2693, 19.1429, 20.1257),
    "S_NH_time_above": (1.1979, 1.8958, 1.8854),
    "TN_time_above": (1.2813, 0.77083, 1.0938),
    "kla_5_mean": (144.1219, 139.5768, 147.9338),
    "recycle_flow_mean": (18610.0822, 29608.9372, 24623.036),
    "oxygen_IAE": (0.58831, 0.55672, 0.56598),
    "oxygen_ISE": (0.083975, 0.074733, 0.078876),
    "nitrate_IAE": (1.4348, 1.7349, 1.6785),
    "nitrate_ISE": (0.56897, 0.79436, 0.78797),
}


def published(control: str, weather: str) -> dict[str, float]:
    """By the name of the plant's criterion."""
    table, column = _OPEN if control == "open" else _CLOSED, list(FILE_FLOWS).index(weather)
    return {name: values[column] for name, values in table.items() if column < len(values)}
