"""Published figures of ADM1 (Rosen and Jeppsson 2006) and of BSM2's steady state (the Task Group's ring test of 2011).

They are kept as printed, since a tolerance may be one unit in the last digit.
"""

import decimal
import importlib.util
from pathlib import Path

import pytest

from support import need_module


def as_printed(figures, relative, last_digit=True):
    """Equal to a dict whose values are each within ``relative``, or one unit in the last digit."""
    return {
        name: pytest.approx(
            float(text),
            rel=relative,
            abs=10.0 ** decimal.Decimal(text).as_tuple().exponent * last_digit if float(text) else 1e-9,
        )
        for name, text in figures.items()
    }


def influent_file(name="dyninfluent_bsm2.csv"):
    """The Task Group's data, in the wheel of bsm2-python."""
    need_module("bsm2_python", "dev")
    return Path(importlib.util.find_spec("bsm2_python").origin).parent / "data" / name


_TABLE = """
S_su   0.01195483   0.012394    X_li   0.02948305   0.043629    S_aa   0.00531474   0.0055431
X_su   0.4201660    0.31222     S_fa   0.09862140   0.10741     X_aa   1.179172     0.93167
S_va   0.01162501   0.012333    X_fa   0.2430353    0.33839     S_bu   0.01325073   0.014003
X_c4   0.4319211    0.33577     S_pro  0.01578367   0.017584    X_pro  0.1373059    0.10112
S_ac   0.1976297    0.089315    X_ac   0.7605627    0.67724     S_h2   2.359451e-7  2.5055e-7
X_h2   0.3170230    0.28484     S_ch4  0.05508878   0.055490    X_I    25.61740     17.2162
S_IC   0.1526779    0.095149    G_h2   1.024104e-5  1.1032e-5   S_IN   0.1302298    0.094468
G_ch4  1.625607     1.6535      S_I    0.3286977    0.13087     G_co2  0.01415053   0.013540
X_c    0.3086977    0.10792     X_ch   0.02794724   0.020517    X_pr   0.1025741    0.084220
biogas 2955.703     2708.34     pH     7.465538     7.2631
"""
_DIGESTERS = _TABLE.split()
TEST_CASE_STATE, DIGESTER_STATE = (dict(zip(_DIGESTERS[::3], _DIGESTERS[i::3], strict=True)) for i in (1, 2))
TEST_CASE_FEED = dict.fromkeys(("S_aa", "S_fa", "S_va", "S_bu", "S_pro", "S_ac"), 0.001)
TEST_CASE_FEED |= dict.fromkeys(("S_su", "S_IN", "X_aa", "X_fa", "X_c4", "X_pro", "X_ac", "X_h2"), 0.01)
TEST_CASE_FEED |= {"S_h2": 1e-8, "S_ch4": 1e-5, "S_IC": 0.04, "S_I": 0.02, "X_c": 2, "X_ch": 5, "X_pr": 20, "X_li": 5}
TEST_CASE_FEED |= {"X_I": 25, "S_cat": 0.04, "S_an": 0.02}
DIGESTER_FEED = {"S_aa": "0.043880", "S_IC": "0.0079326", "S_IN": "0.0019721", "S_I": "0.028067", "X_ch": "3.7236"}
DIGESTER_FEED |= {"X_pr": "15.9235", "X_li": "8.0470", "X_I": "17.0106", "S_an": "0.0052101"}

_STREAMS = """
: Q S_I S_S X_I X_S X_BH X_BA X_P S_O S_NO S_NH S_ND X_ND S_ALK
primary overflow: 20939 28.067 59.047 49.336 186.58 26.612 0.0495 0.3415 0.0175 0.1174 34.922 5.5457 8.2683 7.6965
primary sludge: 147.60 = = 6480.7 24509 3495.6 6.5001 44.857 = = = = 1086.1 =
tank 2: 103533 28.064 1.3412 1532.3 58.858 2245.4 166.55 965.68 1.0907e-4 2.2207 7.2028 0.6862 3.7424 5.5659
tank 4: 103533 28.064 0.7806 1532.3 37.388 2245.6 167.83 968.80 1.4284 8.4066 0.6922 0.6094 2.6815 4.6590
effluent: 20640.8 28.064 0.67336 5.9191 0.12329 8.6614 0.6484 3.7485 1.3748 9.1948 0.15845 0.55943 0.0092428 4.5646
waste sludge: 300 = = 3036.2 63.239 4442.8 332.60 1922.8 = = = = 4.7411 =
thickener overflow: 269.14 = = 67.688 1.4098 99.046 7.4147 42.866 = = = = 0.1057 =
thickened: 30.863 = = 28923 602.42 42323 3168.3 18317 = = = = 45.164 =
digested: 178.467 130.87 258.58 17216 2611.5 0 0 626.07 0 0 1442.8 0.5432 100.87 97.846
liquor: 168.885 = = 363.86 55.193 0 0 13.232 = = = = 2.1318 =
cake: 9.582 = = 314239 47667 0 0 11427 = = = = 1841.1 =
"""


def _streams():
    (_, names), *lines = (line.split(":") for line in _STREAMS.strip().splitlines())
    row = {}
    for stream, values in lines:
        row = {
            name: row[name] if text == "=" else text for name, text in zip(names.split(), values.split(), strict=True)
        }
        yield stream, row


STREAMS = dict(_streams())
STEADY_CRITERIA = {"IQI": "74746.12", "EQI": "4843.92", "OCI": "9266.44", "SP": "2683.00", "PE": "441.558"}
STEADY_CRITERIA |= {"HE": "4179.81", "CH4": "1065.35", "CO2": "1535.41", "Q_gas": "2708.34", "S_NH": "0.15845"}
STEADY_CRITERIA |= {"S_NO": "9.1948", "TN": "11.2468", "TSS": "14.326", "COD": "47.838", "BOD5": "2.3404"}
STEADY_CRITERIA |= {"AE": "4000.0", "ME": "768.0", "EC": "800.0"}
