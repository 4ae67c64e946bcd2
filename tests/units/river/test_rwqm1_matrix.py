"""The derived stoichiometry against the published matrix, and its balances."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import InputError
from cosim.loading import load_parameters
from cosim_units.river.components import ALK, as_totals
from cosim_units.river.composition import COD_OF_ELEMENTS, ORGANIC, Composition, Matter, content_of
from cosim_units.river.composition import PUBLISHED as PUBLISHED_COMPOSITION
from cosim_units.river.stoichiometry import CHEMICAL, Yields, derive_matrix

# Reichert et al. (2001), as transcribed by Inagaki et al. (2023). There, S_H is positive in rows 4, 11 and 14, which
# would break the balance of charge.
PUBLISHED = """
1a S_S=-1.9 S_NH4=-0.012 S_HPO4=-0.0083 S_O2=-0.85 S_HCO3=0.27 S_H=0.023 X_H=1
1b S_S=-1.9 S_NO3=-0.012 S_HPO4=-0.0083 S_O2=-0.8 S_HCO3=0.27 S_H=0.021 X_H=1
2 S_NH4=0.071 S_HPO4=0.017 S_O2=-0.77 S_HCO3=0.25 S_H=0.017 X_H=-1 X_I=0.23
3a S_S=-2.2 S_NO2=1.1 S_NO3=-1.1 S_HPO4=-0.0062 S_HCO3=0.39 S_H=0.032 X_H=1
3b S_S=-3.7 S_NO2=-1.6 S_HPO4=0.0021 S_HCO3=0.86 S_H=-0.045 X_H=1
4 S_NH4=0.071 S_NO3=-0.27 S_HPO4=0.017 S_HCO3=0.25 S_H=-0.0025 X_H=-1 X_I=0.23
5 S_NH4=-4.8 S_NO2=4.7 S_HPO4=-0.019 S_O2=-15 S_HCO3=-0.32 S_H=0.65 X_N1=1
7 S_NO2=-21 S_NO3=21 S_HPO4=-0.019 S_O2=-22 S_HCO3=-0.32 S_H=-0.033 X_N2=1
9a S_NH4=-0.065 S_HPO4=-0.011 S_O2=1 S_HCO3=-0.39 S_H=-0.028 X_ALG=1
9b S_NO3=-0.065 S_HPO4=-0.011 S_O2=1.3 S_HCO3=-0.39 S_H=-0.038 X_ALG=1
10 S_NH4=0.058 S_HPO4=0.0086 S_O2=-0.6 S_HCO3=0.26 S_H=0.018 X_ALG=-1 X_I=0.4
11 S_NH4=0.029 S_HPO4=0.0041 S_O2=0.2 S_HCO3=0.0018 S_H=-0.0016 X_ALG=-1 X_S=0.95 X_I=0.25
12a S_NH4=0.13 S_HPO4=0.022 S_O2=-0.15 S_HCO3=0.32 S_H=0.019 X_ALG=-5 X_CON=1 X_S=3.8
12b S_NH4=0.13 S_HPO4=0.022 S_O2=-4.8 S_HCO3=1.5 S_H=0.11 X_CON=1 X_S=-5.8
12c S_NH4=0.45 S_HPO4=0.13 S_O2=-3.8 S_HCO3=1.2 S_H=0.075 X_H=-8.7 X_CON=1 X_S=3.8
15 S_S=1 X_S=-1
"""
# From a separate implementation of the same derivation.
COMPUTED = """
1a S_S=-1.8534 S_NH4=-0.012425 S_HPO4=-0.0082833 S_O2=-0.85344 S_HCO3=0.26714 S_H=0.022614 X_H=1
1b S_S=-1.8534 S_NO3=-0.012425 S_HPO4=-0.0082833 S_O2=-0.79664 S_HCO3=0.26714 S_H=0.020839 X_H=1
2 S_NH4=0.070822 S_HPO4=0.017395 S_O2=-0.76788 S_HCO3=0.24726 S_H=0.016668 X_H=-1 X_I=0.23212
3a S_S=-2.2241 S_NO2=1.0711 S_NO3=-1.0711 S_HPO4=-0.0062125 S_HCO3=0.38517 S_H=0.031697 X_H=1
3b S_S=-3.7069 S_NO2=-1.6287 S_HPO4=0.0020708 S_HCO3=0.85732 S_H=-0.044759 N2=1.6784 X_H=1
4 S_NH4=0.070822 S_NO3=-0.26876 S_HPO4=0.017395 S_HCO3=0.24726 S_H=-0.0025288 N2=0.26876 X_H=-1 X_I=0.23212
5 S_NH4=-4.7788 S_NO2=4.7043 S_HPO4=-0.018637 S_O2=-15.129 S_HCO3=-0.32305 S_H=0.64924 X_N1=1
7 S_NO2=-20.708 S_NO3=20.634 S_HPO4=-0.018637 S_O2=-22.326 S_HCO3=-0.32305 S_H=-0.033448 X_N2=1
9a S_NH4=-0.064513 S_HPO4=-0.010752 S_O2=1 S_HCO3=-0.38708 S_H=-0.028342 X_ALG=1
9b S_NO3=-0.064513 S_HPO4=-0.010752 S_O2=1.2949 S_HCO3=-0.38708 S_H=-0.037558 X_ALG=1
10 S_NH4=0.058062 S_HPO4=0.0086017 S_O2=-0.59827 S_HCO3=0.2559 S_H=0.017733 X_ALG=-1 X_I=0.40173
11 S_NH4=0.028515 S_HPO4=0.0040858 S_O2=0.20372 S_HCO3=0.0017634 S_H=-0.0016262 X_ALG=-1 X_S=0.95464 X_I=0.24907
12a S_NH4=0.12903 S_HPO4=0.021504 S_O2=-0.15063 S_HCO3=0.32256 S_H=0.019052 X_ALG=-5 X_CON=1 X_S=3.8494
12b S_NH4=0.12903 S_HPO4=0.021504 S_O2=-4.7741 S_HCO3=1.4515 S_H=0.11313 X_CON=1 X_S=-5.7741
12c S_NH4=0.45159 S_HPO4=0.12903 S_O2=-3.8043 S_HCO3=1.1827 S_H=0.074629 X_H=-8.6537 X_CON=1 X_S=3.8494
15 S_S=1 X_S=-1
"""
REPEATS = {"2": {"6": "X_N1", "8": "X_N2"}, "10": {"13": "X_CON"}, "11": {"14": "X_CON"}}
REPEATS["12c"] = {"12d": "X_N1", "12e": "X_N2"}
MATRIX = derive_matrix(PUBLISHED_COMPOSITION, Yields())


def parsed(table):
    rows = {}
    for number, *entries in map(str.split, re.split(r"\n(?! )", table.strip())):
        rows[number] = {name: float(value) for name, value in (entry.split("=") for entry in entries)}
    for model, copies in REPEATS.items():
        first = "X_ALG" if "X_ALG" in rows[model] else "X_H"
        for number, organism in copies.items():
            rows[number] = {organism if name == first else name: value for name, value in rows[model].items()}
    return rows


def test_it_rounds_to_the_published_matrix():
    published = parsed(PUBLISHED)
    assert published.keys() | CHEMICAL.keys() == MATRIX.keys()
    assert len(MATRIX) == 30
    for number, row in published.items():
        rounded = {name: float(f"{value:.2g}") for name, value in MATRIX[number].items() if name not in ("H2O", "N2")}
        assert rounded == row, number


def test_it_matches_a_separate_derivation():
    for number, row in parsed(COMPUTED).items():
        derived = {name: value for name, value in MATRIX[number].items() if name != "H2O"}
        assert derived == pytest.approx(row, rel=1e-4, abs=1e-6), number


def test_totals_are_blind_to_the_equilibria():
    for number in ("16", "17", "18", "19", "20"):
        assert as_totals(MATRIX[number]) == pytest.approx(0, abs=1e-15)
    alkalinity = [as_totals(MATRIX[number])[ALK] for number in ("5", "3b", "21")]
    assert alkalinity == pytest.approx([-0.67676, 0.11627, 0.05], rel=1e-4)


matter = st.builds(Matter, C=st.floats(0.35, 0.65), H=st.floats(0.05, 0.1), N=st.floats(0, 0.15), P=st.floats(0, 0.04))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.builds(Composition, **dict.fromkeys(ORGANIC, matter)) | st.just(Composition()),
    st.builds(Yields, Y_H_aer=st.floats(0.1, 0.8), Y_N1=st.floats(0.05, 0.2), f_I=st.floats(0, 1), f_e=st.floats(0, 1)),
)
def test_every_row_balances_for_any_composition(composition, yields):
    for number, row in derive_matrix(composition, yields).items():
        left = content_of(row, composition.contents())
        assert np.abs([*left, left @ COD_OF_ELEMENTS]).max() < 1e-10, number


def test_impossible_matter_is_refused():
    with pytest.raises(InputError, match=r"X_H: C, H, N and P add up to more than 1"):
        load_parameters(Composition, {"X_H": {"C": 0.9, "H": 0.1, "N": 0.1, "P": 0}})
