"""The kinetic constants of RWQM1."""

from typing import Annotated

from cosim import Param, Parameters


class Kinetics(Parameters, frozen=True, kw_only=True):
    """The constants at 20 degC. The defaults are the example values of Reichert et al. (2001): calibrate them."""

    k_gro_H_aer: Annotated[float, Param("Aerobic growth of heterotrophs.", "1/d", minimum=0)] = 2.0
    k_gro_H_anox: Annotated[float, Param("Their anoxic growth.", "1/d", minimum=0)] = 1.6
    k_resp_H_aer: Annotated[float, Param("Their aerobic respiration.", "1/d", minimum=0)] = 0.2
    k_resp_H_anox: Annotated[float, Param("Their anoxic respiration.", "1/d", minimum=0)] = 0.1
    k_gro_N1: Annotated[float, Param("Growth of ammonia oxidisers.", "1/d", minimum=0)] = 0.8
    k_resp_N1: Annotated[float, Param("Their respiration.", "1/d", minimum=0)] = 0.05
    k_gro_N2: Annotated[float, Param("Growth of nitrite oxidisers.", "1/d", minimum=0)] = 1.1
    k_resp_N2: Annotated[float, Param("Their respiration.", "1/d", minimum=0)] = 0.05
    k_gro_ALG: Annotated[float, Param("Growth of algae.", "1/d", minimum=0)] = 2.0
    k_resp_ALG: Annotated[float, Param("Their respiration.", "1/d", minimum=0)] = 0.1
    k_death_ALG: Annotated[float, Param("Their death.", "1/d", minimum=0)] = 0.1
    k_gro_CON: Annotated[float, Param("Growth of consumers.", "m3/(g d)", minimum=0)] = 0.0002
    k_resp_CON: Annotated[float, Param("Their respiration.", "1/d", minimum=0)] = 0.05
    k_death_CON: Annotated[float, Param("Their death.", "1/d", minimum=0)] = 0.05
    k_hyd: Annotated[float, Param("Hydrolysis.", "1/d", minimum=0)] = 3.0
    k_s0: Annotated[float, Param("Dissolution of calcite.", "g/(m3 d)", minimum=0)] = 2.0
    k_ads: Annotated[float, Param("Adsorption of phosphate.", "1/d", minimum=0)] = 0.0
    k_des: Annotated[float, Param("Its desorption.", "1/d", minimum=0)] = 0.0
    K_S: Annotated[float, Param("Half saturation of substrate.", "g/m3", above=0)] = 2.0
    K_O2_H: Annotated[float, Param("Half saturation of oxygen, heterotrophs.", "g/m3", above=0)] = 0.2
    K_N_H: Annotated[float, Param("Half saturation of nitrogen as their nutrient.", "g/m3", above=0)] = 0.2
    K_NO3_H: Annotated[float, Param("Half saturation of nitrate in denitrification.", "g/m3", above=0)] = 0.5
    K_NO2_H: Annotated[float, Param("Half saturation of nitrite in denitrification.", "g/m3", above=0)] = 0.2
    K_O2_N1: Annotated[float, Param("Half saturation of oxygen, ammonia oxidisers.", "g/m3", above=0)] = 0.5
    K_NH4_N1: Annotated[float, Param("Half saturation of their ammonia.", "g/m3", above=0)] = 0.5
    K_O2_N2: Annotated[float, Param("Half saturation of oxygen, nitrite oxidisers.", "g/m3", above=0)] = 0.5
    K_NO2_N2: Annotated[float, Param("Half saturation of their nitrite.", "g/m3", above=0)] = 0.5
    K_N_ALG: Annotated[float, Param("Half saturation of nitrogen, algae.", "g/m3", above=0)] = 0.1
    K_NH4_ALG: Annotated[float, Param("Half saturation of their preference for ammonia.", "g/m3", above=0)] = 0.1
    K_O2_ALG: Annotated[float, Param("Half saturation of their oxygen.", "g/m3", above=0)] = 0.2
    K_O2_CON: Annotated[float, Param("Half saturation of oxygen, consumers.", "g/m3", above=0)] = 0.5
    K_P: Annotated[float, Param("Half saturation of phosphate, all organisms.", "g/m3", above=0)] = 0.02
    K_I: Annotated[float, Param("The light at which algae grow fastest.", "W/m2", above=0)] = 500.0
    beta_H: Annotated[float, Param("Temperature coefficient of heterotrophs.", "1/K", minimum=0, maximum=1)] = 0.07
    beta_N1: Annotated[float, Param("Temperature coefficient of ammonia oxidisers.", "1/K", minimum=0, maximum=1)] = (
        0.098
    )
    beta_N2: Annotated[float, Param("Temperature coefficient of nitrite oxidisers.", "1/K", minimum=0, maximum=1)] = (
        0.069
    )
    beta_ALG: Annotated[float, Param("Temperature coefficient of algae.", "1/K", minimum=0, maximum=1)] = 0.046
    beta_CON: Annotated[float, Param("Temperature coefficient of consumers.", "1/K", minimum=0, maximum=1)] = 0.08
    beta_hyd: Annotated[float, Param("Temperature coefficient of hydrolysis.", "1/K", minimum=0, maximum=1)] = 0.07
